"""refeed sends what innd would have sent: newsfeeds(5), held against a real innd."""

import itertools
import random

import pytest

from harness.articles import article, new_ids
from harness.base import read, write

ACTIVE = {"control": "n", "control.cancel": "n", "control.newgroup": "n", "junk": "n", "to": "y",
          "test.one": "y", "test.two": "y", "test.mod": "m", "test.junked": "j",
          "test.ignored": "x",
          "test.old": "=other.new", "other.new": "y", "staff.chat": "y", "staff.mod": "m",
          "de.t\u00e4st": "y"}
GROUPS = [*(name for name in ACTIVE if "." in name and "control" not in name), "test.none",
          "staff.none", "to.s0"]

# What follows a site's name. Several entries for one name are parted by blanks.
ENTRIES = [
    ":test.one:", ":*:", ":*,!staff.*:", ":*,@staff.*:", ":*,@staff.*/!local:<20000",
    ":*,@staff.*,staff.mod:", ":test.*,@test.ignored:", ":*,@*.none:", ":test.[mo]*,de.t?st:",
    ":test.[^t]*:", ":other.*:", ":test.old:", ":junk:", ":test.junked:", ":*,!junk:",
    ":control.*:", ":*,!control,!control.*,!staff.*:", ":*,@control.cancel:", ":to:",
    ":*,!$PRIVATE:", ":*,@$PRIVATE:", ":$NESTED:", ":*,\\\n\t!staff.*:", ":*,\0!staff.*:",
    ":*/world,de:", ":*/!local,de:", ":*/!local,!Staff:", ":*:Ad", ":*/de:Ad",
    "/relay.test:*:", "/far.test,RELAY2.test:*:", "/source.test:*:", "/alias.test:*:", ":*:Ap",
    ":*:H", ":*:H2", ":*:H3", ":*:H4",
    ":*:<500", ":*:>500", ":*:<330", ":*:>330,<350",
    ":*:G", ":*:G2", ":*:U", ":*:U2", ":*:C", ":*:C6", ":*:C11",
    ":*:Ac", ":*:AC", ":*:ACc", ":junk:AC", ":*:Ae", ":test.*:Aj", ":*:Af", ":*:Ao",
    ":*:Nm", ":*:Nu", ":staff.*,control.*:Nm",
    ":*:Onews.*", ":*:Onews.*,AO", ":*:O*/@news.evil.test", ":*:O@*,AO",
    ":*:Q1/2", ":*:Q2-3/5", ":*:Q1/3_4", ":*:Q2/3_12", ":*:Q@1/2", ":*:Q1/7,Q@3/4",
    ":*:B100/10,P5,S9000,Fspooled", ":test.one:<330 :staff.*:", ":*:Q1/2 :*:Q2/2"]
VARIABLES = "$PRIVATE=staff.*, test.mod\n$NESTED=test.one,$PRIVATE\n"


def varied_article(message_id, pick, sites):
    groups = pick.sample(GROUPS, pick.choice([1, 1, 1, 2, 2, 3, 4]))
    headers = "Approved: moderator@outfeed.test\n" * (pick.random() < 0.9)
    for name, values in {
            "Distribution": ["local", "Local", "loCAL", "world", "de, local", "de", "staff"],
            "Followup-To": ["poster", "test.one", "test.one,test.two", "a.b,c.d,\n e.f"],
            "Control": [f"cancel <{message_id[1:]}x>", "newgroup staff.new", "rmgroup test.none",
                        "checkgroups", "sendsys"],
            "Injection-Info": ["news.good.test; posting-host=x", "(a comment) news.evil.test;x=y",
                               "other.test"],
            "X-Trace": ["news.good.test 123", "news.good.test", "elsewhere 1"]}.items():
        if pick.random() < 0.25:
            headers += f"{name}: {pick.choice(values)}\n"
    path = pick.choice(["", "", "relay.test!", "relay2.test!relay.test!", "a.test!!b.test!",
                        "source.test!.POSTED!", "source.test!.POSTED.host.test!",
                        "x.test!alias.test!", f"{pick.choice(sites).upper()}!"])
    body = pick.choice([b"Hello.\n", b".\n..\n.dot\n" * 3, b"x" * 200 + b"\n", b"long\n" * 4000])
    native = article(message_id, body + b"y" * pick.randrange(40) + b"\n", headers,
                     ",".join(groups))
    return native.replace(b"Path: poster.test!", f"Path: {path}".encode())


@pytest.mark.parametrize("me, options", [
    ("!*", {"method": "cnfs"}),
    ("*,@staff.mod", {"inn_conf": "wanttrash: true\npathalias: alias.test\nwireformat: false"}),
    ("!*", {"inn_conf": "ignorenewsgroups: true\nmergetogroups: true\npathcluster: cluster.test",
            "overview": True})], ids=["plain", "trash", "cluster"])
@pytest.mark.long
def test_a_refeed_queues_what_innd_has_sent(world, me, options):
    source = world.site("source", start=False, **options)
    names = [f"s{number}" for number in range(len(ENTRIES))]
    write(source.folder / "db/active", "".join(f"{name} 0000000000 0000000001 {status}\n"
                                               for name, status in ACTIVE.items()))
    write(source.etc / "newsfeeds", f"{VARIABLES}ME:{me}::\nall!:!*:Tf,Wm*:\n" + "".join(
        f"{name}{entry}{'' if entry.endswith(':') else ','}Tm:all!\n".replace("\0", " ")
        for name, entries in zip(names, ENTRIES) for entry in entries.split(" ")))
    pick = random.Random(me + str(options))
    source.start().post((varied_article(i, pick, names) for i in new_ids(700)), may_reject=True)
    source.stop()

    lines = [line.split() for line in read(source.outgoing / "all!").splitlines()]
    feeder = world.feeder(source).configure(*(f"peer {name} {{\n}}\n" for name in names))
    assert len(lines) > 400
    for name, entry in zip(names, ENTRIES):
        result = feeder.ask("refeed", name)
        queued = {entry["id"] for entry in feeder.look("queue", name)["entries"]}
        assert queued == {words[0] for words in lines if name in words[1:]}, entry
        assert result["queued"] + sum(result["left_out"].values()) == source.count()


def test_the_size_is_innds_to_the_byte(world):
    source, ids = world.site("source", inn_conf="logartsize: true"), new_ids(1)
    source.post([article(ids[0], b".a\n..b\nc\n.\n")])
    source.ctlinnd("flushlogs")
    size = int(read(source.log / "news.old").split()[6])
    feeder = world.feeder(source).configure("peer p {\n}")
    for flag, count in {f"<{size}": 1, f"<{size - 1}": 0, f">{size}": 1, f">{size + 1}": 0}.items():
        source.set_newsfeeds(f"p:*:Tf,{flag}:")
        assert feeder.ask("refeed", "p", "--dry-run")["articles"] == count, flag


@pytest.fixture
def stock(world):
    """Four articles, of which the entry for p takes only the first."""
    source, ids = world.site("source"), new_ids(4)
    source.ctlinnd("newgroup", "staff.chat")
    source.post([article(ids[0]), article(ids[1], group="test.one,staff.chat"),
                 article(ids[2], headers="Distribution: local\n", group="test.two"),
                 article(ids[3], b"long\n" * 5000, group="test.two")])
    source.set_newsfeeds("f!:!*:Tf,Wnm*:\np:*,@staff.*/!local:Tm,<20000:f!")
    return source, world.feeder(source).configure("peer p {\n}"), ids


def planned(feeder, *options):
    return feeder.ask("refeed", "p", "--dry-run", *options).get("articles")


def test_the_summary_says_what_was_left_out_and_why(stock):
    source, feeder, ids = stock
    for options in ["--dry-run"], []:
        summary = feeder.order("refeed", "p", "--since", "1d", *options)
        assert " 1 articles" in summary and all(
            f"1 left out for {why}" in summary
            for why in ("being in a group", "their Dis", "their size"))
    assert [entry["id"] for entry in feeder.ask("queue", "p")["entries"]] == ids[:1]
    assert feeder.ask("refeed", "p", "--groups", "test.two")["left_out"] == {
        "poison": 1, "distribution": 1, "size": 1, "option": 1}
    assert planned(feeder, "--everything") == 4
    assert planned(feeder, "--everything", "--groups", "test.two") == 2


@pytest.mark.parametrize("entries, words", [("", "no entry for p"), ("p:!*:Tf:", "takes no group"),
                                            ("p:comp.*,@*:Tf:", "takes no group")])
def test_without_an_entry_the_option_alone_decides(stock, entries, words):
    source, feeder, ids = stock
    source.set_newsfeeds(entries)
    assert planned(feeder) == 4 and planned(feeder, "--groups", "test.two") == 2
    assert words in feeder.order("refeed", "p", "--dry-run")


@pytest.mark.parametrize("entries", [
    "P:test.two:Tf:", "a:test.two:Tm:p\np:!*:Tf,Wnm:", "\ufeffp:test.two:Tf:\r\n\r\n",
    "site:test.two:Tc,Wnm:{bin}/outfeed --peer p", "site:test.two:Tc,Wnm:{bin}/nntplink p"])
def test_every_way_to_a_peer_is_its_entry(world, stock, entries):
    source, feeder, ids = stock
    source.stop()
    write(source.etc / "newsfeeds", entries.format(bin=world.programs.bin) + "\nME:!*::\n")
    assert planned(feeder) == 2


def test_what_is_in_doubt_is_left_out(stock):
    source, feeder, ids = stock
    source.set_newsfeeds("p:*:Tf,Af:")
    write(source.etc / "inn.conf", read(source.etc / "inn.conf") + "dontrejectfiltered: true\n")
    assert feeder.ask("refeed", "p")["left_out"] == {"doubt": 4}
    assert "Af cannot be judged" in feeder.order("refeed", "p")

    for entries, words in ("p:*:Tf,Zx:", "Zx"), ("p:*,@staff.*", "cannot be read"):
        source.set_newsfeeds(entries)
        result = feeder.ctl("refeed", "p")
        assert result.returncode == 1 and words in result.stderr
    source.set_newsfeeds("p:*:Tf:")
    (source.etc / "newsfeeds").chmod(0)
    assert "newsfeeds" in feeder.ctl("refeed", "p").stderr and feeder.status("p")["pending"] == 0


def test_a_group_that_was_made_later_brings_no_article_along(world):
    source, ids = world.site("source"), new_ids(1)
    source.post([article(ids[0], group="test.one,public.later")])
    source.ctlinnd("newgroup", "public.later")
    source.set_newsfeeds("p:public.*:Tf:")
    assert planned(world.feeder(source).configure("peer p {\n}")) == 0


def test_groups_are_read_as_meant_or_refused(stock):
    source, feeder, ids = stock
    for typed, count in {"*,@staff.*/!local": 2, "*, @staff.*": 3, " * @staff.* / !local ": 2,
                         "*,\t!test.one,\n!staff.*": 2, "*/de": 3}.items():
        assert planned(feeder, "--everything", "--groups", typed) == count, typed
    for typed in ("", "!staff.*", "*,! staff.*", "*!staff.*", "*;!staff.*", "*:Tm", "*,!$STAFF",
                  "*,^staff.*", "*/!staff.*", "test.[a,b]", "'*,!staff.*'"):
        result = feeder.ctl("refeed", "p", "--groups", typed)
        assert result.returncode == 2 and "--groups" in result.stderr, typed
    assert "!Staff.* in --groups matches no group" in feeder.order(
        "refeed", "p", "--dry-run", "--groups", "*,!Staff.*")


def test_resend_sends_what_it_is_given_and_warns(stock):
    source, feeder, ids = stock
    result = feeder.ctl("resend", "p", *ids)
    assert result.returncode == 0 and feeder.status("p")["pending"] == 4
    assert [i in result.stderr for i in ids] == [False, True, True, True]


def test_lines_of_history_that_have_no_article_are_passed_over(world):
    source = world.site("source")
    ids = source.post_new(200)
    source.stop()
    source.run("prunehistory", input=f"{ids[3]}\n".encode())
    lines = read(source.folder / "db/history").splitlines(True)
    write(source.folder / "db/history", "".join([*lines[:9], "\0\0junk\n", *lines[9:], "[half"]))
    feeder = world.feeder(source).configure("peer p {\n}")
    result = feeder.ask("refeed", "p")
    assert (result["queued"], result["pruned"], result["damaged"]) == (199, 1, 1)
    assert "1 passed over" in feeder.order("refeed", "p", "--dry-run")


def test_no_look_up_takes_the_article_that_has_overwritten_another(world):
    """innd notes its place in a buffer only now and then, so the head hides the overwrite."""
    source = world.site("source", start=False, method="cnfs", buffer_kb=1024)
    write(source.etc / "cycbuff.conf", "cycbuffupdate:10000\n" + read(source.etc / "cycbuff.conf"))
    source.start().ctlinnd("newgroup", "staff.chat")
    old = source.post_new(200)
    tokens = {message_id: source.token(message_id) for message_id in old[:20]}
    for message_id in map(lambda _: new_ids(1)[0], itertools.count()):
        source.post([article(message_id, group="staff.chat")])
        if source.token(message_id)[:-9] == tokens[old[9]][:-9]:
            break

    feeder = world.feeder(source).configure("peer p {\n}")
    result = feeder.ctl("resend", "p", old[8])
    assert result.returncode == 1 and feeder.status("p")["pending"] == 0, result

    write(feeder.backlog / "p", f"{tokens[old[2]]}\n{old[3]}\n{tokens[old[15]]}\n")
    assert feeder.ctl("export", "p").stdout.split()[1::2] == [old[15]]
    (feeder.backlog / "p").unlink()

    feeder.ctl("refeed", "p")
    queued = [entry["id"] for entry in feeder.ask("queue", "p")["entries"]]
    assert queued[:190] == old[10:] and len(queued) == len(set(queued))
