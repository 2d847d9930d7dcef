"""Holds keys, flags, commands and metrics against the manual, and the source against its layout."""

import re
import subprocess

import pytest

import layers
from harness.base import PROJECT, UNPACKED, write


def manual(name):
    return (PROJECT / "docs/man" / name).read_text().replace("\\-", "-")


def tags(text):
    """The lines that head a page's entries, without their markup."""
    return [re.sub(r'\\f.|"|^\.[BIR]+ ', "", line) for line in re.findall(r"\.T[PQ]\n(.*)", text)]


def documented_keys():
    described, _, table = manual("outfeed.conf.5").partition(".SH DIFFERENCES")
    return ({tag.split()[0]: tag.partition("[")[2].rstrip("]") for tag in tags(described)},
            set(re.findall(r"(?m)^(\S+)\t.*\tno effect", table)))


def test_every_key_is_in_the_manual_with_its_default(feeder):
    described, ignored = documented_keys()
    table = (PROJECT / "src/config/keys.c").read_text()
    assert ignored == set(re.findall(r'IGNORED\("(\S+)"', table))

    def values(text):
        write(feeder.config, text + "\npeer p {\n}")
        return dict(re.findall(r"(?m)^ *(\S+): (.*?) +#", feeder.run("--show").stdout))
    defaults = values("")
    assert set(defaults) == set(described)
    literal = {key: value for key, value in described.items()
               if re.fullmatch(r"[\d.]+\w?|true|false|off", value)}
    assert len(literal) > 40
    assert values("".join(f"{key}: {value}\n" for key, value in literal.items())) == defaults


def test_every_key_of_innfeed_is_known():
    page = subprocess.run(["zcat", UNPACKED / "usr/share/man/man5/innfeed.conf.5.gz"], text=True,
                          capture_output=True, check=True).stdout
    innfeeds = set(re.findall(r'\.IX Item "([a-z0-9-]+)"', page))
    described, ignored = documented_keys()
    assert len(innfeeds) > 50 and innfeeds <= {*described, *ignored}


def flags_in(lines):
    return {flag for line in lines for flag in re.findall(r"(?<![\w-])--?[a-zA-Z][a-z-]*", line)}


@pytest.mark.parametrize("program, page, section", [
    ("outfeed", "outfeed.8", "OPTIONS"), ("nntplink", "outfeed.8", "NNTPLINK"),
    ("ctloutfeed", "ctloutfeed.8", "OPTIONS")])
def test_every_flag_is_in_the_manual(feeder, program, page, section):
    feeder.place = []
    offered = flags_in(re.findall(r"(?m)^ +(-.*?)  ", feeder.run("--help", program=program).stdout))
    if program == "nntplink":
        offered = {flag for flag in offered if not flag.startswith("--")}
    text = manual(page).partition(f".SH {section}")[2].partition(".SH")[0]
    assert offered and offered == flags_in(tags(text))


def test_every_command_and_metric_is_in_the_manual(world):
    peer, feeder = world.pair()
    page = manual("ctloutfeed.8")
    commands = page.partition(".SH COMMANDS")[2].partition(".SH")[0]
    assert ({tag.split()[0] for tag in tags(commands)} ==
            {command["name"] for command in feeder.ask("help")["commands"]})
    metrics = feeder.order("metrics")
    assert set(re.findall(r"outfeed_\w+", page)) == set(re.findall(r"# TYPE (\w+)", metrics))
    assert all(f"\n{state}\t" in page for state in re.findall(r'state="(\S+)"', metrics))


def test_the_sample_is_good_with_its_entries_switched_on(feeder):
    sample = (PROJECT / "etc/outfeed.conf").read_text()
    for name in "upstream", "provider":
        write(feeder.folder / f"{name}.password", "secret\n")
    for text, peers in (sample, 0), (re.sub(r"(?m)^#(?! [^ ])", "", sample), 6):
        write(feeder.config, text)
        result = feeder.run("-C")
        assert result.stderr == "" and f"{peers} peers" in result.stdout


@pytest.mark.parametrize("includes, words", [
    ({"peer/a": "queue/b"}, None),
    ({"queue/a": "peer/b"}, "queue/ may not use peer/b.h"),
    ({"input/a": "peer/b"}, "input/ may not use peer/b.h"),
    ({"peer/a": "peer/b", "peer/b": "peer/c", "peer/c": "peer/a"}, "in a circle")])
def test_the_lint_holds_includes_to_the_layers(tmp_path, includes, words):
    for unit, other in includes.items():
        write(tmp_path / f"src/{unit}.c", f'#include "outfeed/{other}.h"\n')
    assert [words in fault for fault in layers.faults(tmp_path)] == ([True] if words else [])
