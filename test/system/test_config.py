"""The command line, -C, and what it says about the configuration and newsfeeds."""

import functools
import re

import pytest

from harness.base import UNPACKED, write


def shown(feeder, *arguments):
    """The values that --show prints, and where each came from."""
    result = feeder.run("-C", "--show", *arguments)
    assert result.returncode == 0, result.stderr
    return {key: (value, origin) for key, value, origin
            in re.findall(r"^ *([a-z0-9-]+): (.*?) +# (.*)$", result.stdout, re.M)}


def debians_sample():
    text = (UNPACKED / "etc/news/innfeed.conf").read_text()
    return re.sub(r"(?m)^#(?=[a-z][a-z0-9-]+:|peer |group |    +[^ d]|}|$)", "", text)


@pytest.mark.parametrize("save", [
    lambda text: text.encode(), lambda text: text.replace("\n", "\r\n").encode(),
    lambda text: text.encode("utf-8-sig"), lambda text: ("# café\n" + text).encode("latin-1"),
    lambda text: text[:text.rindex("}") + 1].encode(), lambda text: text.replace("\n", " \n\n"),
    lambda text: text.replace("\n", "\r"),
    lambda text: re.sub(r"(?m)^ *(peer|group|[a-z0-9-]+:)", lambda word: word[0].upper(), text)],
    ids=["plain", "crlf", "bom", "latin-1", "no last newline", "blanks", "cr", "upper case"])
def test_debians_sample_with_its_keys_switched_on(feeder, save):
    write(feeder.config, save(debians_sample()))
    result = feeder.run("-C")
    assert (result.returncode, result.stderr) == (0, "") and "4 peers" in result.stdout
    values = {key: value for key, (value, _) in shown(feeder, "bb.home.vix.com").items()}
    assert values.items() >= {"ip-name": "192.5.5.33", "max-connections": "7", "username": "john",
                              "password": "(hidden)", "max-queue-size": "20"}.items()


def test_show_tells_where_each_value_came_from(feeder):
    write(feeder.folder / "inner.conf", "peer deep {\n  delay: 90s\n}\n")
    write(feeder.config, "port-number: 433\ngroup outer {\n group inner {\n$INCLUDE inner.conf\n"
                         " }\n max-rate: 10M\n}\n")
    values = shown(feeder, "deep", "-e", "5k")
    assert values["delay"] == ("90", f"{feeder.folder}/inner.conf:2")
    assert values["max-rate"] == ("10485760", f"{feeder.config}:6")
    assert values["port-number"] == ("433", f"{feeder.config}:1")
    assert values["backlog-limit"] == ("5120", "command line")
    assert values["max-connections"] == ("2", "default")


def test_errors_give_the_line_the_key_and_what_was_expected(feeder):
    write(feeder.config, "peer a {\n  port-number: 70000\n  max-conections: 3\n}\n")
    result = feeder.run("--check")
    assert result.returncode == 1
    assert result.stderr.splitlines() == [
        f'{feeder.config}:2: port-number: expected a whole number from 1 to 65535, not "70000"',
        f"{feeder.config}:3: warning: unknown key max-conections is ignored; "
        "did you mean max-connections?"]


def test_one_configuration_serves_many_hosts(world, feeder):
    peer = world.peer(script=lambda command: {"AUTHINFO USER": "381 More",
                                              "AUTHINFO PASS": "281 Ok"}.get(command.verb))
    write(feeder.folder / "shared.conf", "peer peer {\nip-name: ${upstream}\nport-number: ${port}\n"
                                         'username: feed-${host}\npassword: "a${host}b"\n}\n')
    feeder.configure(f"$DEFINE upstream {peer.address}\n$DEFINE port {peer.port}\n"
                     "$DEFINE host one\n$INCLUDE shared.conf\n").start()
    peer.wait_for(feeder.feed(1))
    assert peer.arguments("AUTHINFO USER", "AUTHINFO PASS") == ["feed-one", "a${host}b"]

    feeder.configure("$DEFINE port 119\n$INCLUDE shared.conf\n")
    assert "shared.conf:2: ${upstream} is not defined" in feeder.run("-C").stderr


def test_outfeed_conf_is_preferred_to_innfeed_conf(world):
    site = world.site("site", start=False)
    feeder = world.feeder(site)
    write(site.etc / "innfeed.conf", "peer old {\n}\n")
    assert "innfeed.conf is good" in feeder.run("-C").stdout
    write(site.etc / "outfeed.conf", "")
    assert "outfeed.conf is good" in feeder.run("-C").stdout
    assert "innfeed.conf is good" in feeder.run("-C", "-c", "innfeed.conf").stdout


NEWSFEEDS = """# A comment: with:colons:in:it
$ALL=*,!junk
$FLAGS=Tc,{items}
ME:!*::

innfeed!:!*\\
    :$FLAGS:{bin}/outfeed -m
good/good.example,alias.example\\
    :$ALL/world\\
    :Tm:innfeed!
forgotten:$ALL:Tm:innfeed!
mistyped:$ALL:{kind}:innfeed!
uucp:$ALL:Tf,Wnb:
"""


@pytest.mark.parametrize("save", [str.encode, lambda text: text.replace("\n", " \r\n").encode(
    "utf-8-sig")], ids=["plain", "windows"])
def test_newsfeeds_is_held_against_the_peers(world, save):
    site = world.site("site", start=False)
    feeder = world.feeder(site).configure("peer good {\n}\npeer mistyped {\n}\npeer idle {\n}\n")
    newsfeeds = functools.partial(NEWSFEEDS.format, bin=world.programs.bin)
    path = write(site.etc / "newsfeeds", save(newsfeeds(items="Wnm*", kind="Tm")))
    result = feeder.run("-C")
    assert result.returncode == 0 and result.stderr.splitlines() == [
        f"{path}:11: warning: site forgotten is funnelled to innfeed! but has no peer entry; "
        "its articles are only kept", f"{path}: warning: no site feeds peer idle to outfeed"]

    write(path, save(newsfeeds(items="Wnm", kind="Tf")))
    result = feeder.run("-C")
    assert result.returncode == 1
    assert f"{path}:6: site innfeed! has Wnm; expected Wnm*" in result.stderr
    assert f"{path}:12: site mistyped has Tf; expected Tm" in result.stderr
    assert "site innfeed! has Tc; expected Tf" in feeder.run("-C", "--follow", "innfeed!").stderr


def test_utf16_is_named(world):
    site = world.site("site", start=False)
    feeder = world.feeder(site).configure()
    for path in (site.etc / "newsfeeds", feeder.config):
        write(path, path.read_text().encode("utf-16"))
        result = feeder.run("-C")
        assert result.returncode == 1 and f"{path} is in UTF-16" in result.stderr


@pytest.mark.parametrize("arguments, words", [
    (["-Q"], "unknown option -Q"), (["--nonsense"], "unknown option --nonsense"),
    (["-c"], "-c needs a value"), (["-x", "--follow", "a"], "only one input"),
    (["--set", "dealy=3"], "did you mean delay?"), (["--set", "password=x"], "password-file"),
    (["--follow", "../x"], "cannot be the name")])
def test_a_bad_command_line(feeder, arguments, words):
    result = feeder.run(*arguments)
    assert result.returncode == 2 and words in result.stderr and "outfeed(8)" in result.stderr


def test_help_and_version(feeder):
    for program in ("outfeed", "ctloutfeed"):
        assert re.fullmatch(rf"{program} \d+\.\d+\.\d+\n",
                            feeder.run("-v", program=program).stdout)
        result = feeder.run("-h", program=program)
        assert result.returncode == 0 and result.stdout.startswith(f"Usage: {program}")
        assert max(map(len, result.stdout.splitlines())) <= 80


@pytest.mark.parametrize("entries, words", [
    ("h1:!*:Tf,Wnm*:\nh2:!*:Tf,Wnm*:\na:*:Tm,Q1/2:h1\na:*:Tm,Q2/2:h2", ""),
    ("h1:!*:Tf,Wnm:\na:*:Tm:h1", "site h1 has Wnm; expected Wnm*"),
    ("f:!*:Tc,Wnm*:/bin/outfeed -y\na:*:Tm:f\nb:*:Tm:f", ""),
    ("f:!*:Tc,Wnm*:/bin/innfeed -c outfeed.conf\na:*:Tm:f", ""),
    ("s:*:Tc,Wnm:/bin/outfeed --peer a\nl:*:Tc,Wtmn:/bin/nntplink -y 5 host", ""),
    ("f:!*:Tc,Wnm*:/bin/outfeed\ng:!*:Tc,Wnm*:/bin/outfeed -c g.conf\na:*:Tm:f\nb:*:Tm:g", ""),
    ("f:!*:Tc,Wnm*:/bin/outfeed\ng:!*:Tc,Wnm*:/bin/outfeed\na:*:Tm:f", "give each an --instance"),
    ("f:!*:Tc,Wnm*:/bin/outfeed -Z\na:*:Tm:f", "site f: unknown option -Z"),
    ("f:!*:Tc,Wnm*:/bin/outfeed --follow f\na:*:Tm:f", "does not read the channel"),
    ("f:!*:Tf,Wnm*:/bin/outfeed\nb:*:Tm:f", "site f has Tf; expected Tc"),
    ("f:!*:Tc,Wnm*:/bin/outfeed\na:*:Tm:ff", "there is no such site"),
    ("l:*:Tc,Wmb:/bin/nntplink host", "site l has Wmb; expected Wnm")])
def test_layouts_of_newsfeeds(world, entries, words):
    site = world.site("site", start=False)
    site.set_newsfeeds(entries.replace(":/bin/", f":{world.programs.bin}/"))
    messages = world.feeder(site).configure("peer a {\n}").run("-C").stderr
    assert words in messages if words else messages == ""


@pytest.mark.parametrize("keys, words", [
    ("delay: 2h max-age: 1h", "every article is dropped"),
    ("tls: implicit tls-ca-file: /nowhere", "tls-ca-file: cannot read /nowhere"),
    ("tls-certificate: ours.pem", "fed in plain text"),
    ("username: me password-file: credential", "must be a credential from systemd")])
def test_warnings(feeder, keys, words):
    result = feeder.configure(f"peer a {{ {keys} }}").run("-C")
    assert result.returncode == 0 and words in result.stderr and result.stderr.count("\n") == 1
