"""ctloutfeed refeed, between real innds."""

import email.utils
import time

import pytest

from harness.articles import article, new_ids
from harness.base import read, write
from harness.inn import METHODS

ORDERED = "backlog-feed-first: true\nmax-connections: 1"


def stocked(world, count, **options):
    """A server that has articles, and an outfeed that has never heard of them."""
    source = world.site("source", **options)
    return source, world.feeder(source), source.post_new(count)


@pytest.mark.parametrize("method", METHODS)
def test_a_new_server_is_filled(world, method):
    source, feeder, ids = stocked(world, 200, method=method)
    source.ctlinnd("cancel", ids.pop(7))
    source.stop()
    target = world.site("peer", method=method)
    feeder.configure(target, each=ORDERED)
    plan = feeder.ask("refeed", "peer", "--dry-run")
    assert plan["articles"] == 199 and feeder.status()["pending"] == 0
    assert plan["bytes"] >= 199 * 200

    feeder.order("refeed", "peer")
    feeder.start().wait_for(accepted=199, pending=0)
    assert target.arrivals() == ids
    feeder.order("refeed", "peer")
    feeder.wait_for(accepted=199, refused=199, pending=0)


def test_a_refeed_in_order_needs_no_strict_order(world):
    source, feeder, ids = stocked(world, 3000, method="cnfs")
    target = world.site("peer", method="cnfs")
    feeder.configure(target, each="initial-connections: 4\nmax-connections: 4\n"
                                  "min-queue-connection: true").start().wait_for(connections=4)
    feeder.order("refeed", "peer", "--in-order")
    feeder.wait_for(accepted=3000)
    assert target.arrivals() == ids


@pytest.mark.parametrize("patterns, wanted", [
    ("test.one", [0, 2]), ("test.*", [0, 1, 2]), ("*,!test.one", [1, 2]), ("*,@test.one", [1]),
    ("none.*", [])])
def test_groups_are_newsfeeds_patterns(world, patterns, wanted):
    source, peer, ids = world.site("source"), world.peer(), new_ids(3)
    source.post(map(lambda i, group: article(i, group=group), ids,
                    ["test.one", "test.two", "test.two,test.one"]))
    feeder = world.feeder(source).configure(peer)
    assert feeder.ask("refeed", "peer", "--groups", patterns)["queued"] == len(wanted)
    assert [entry["id"] for entry in feeder.ask("queue", "peer")["entries"]] == [
        ids[n] for n in wanted]


def test_times(world):
    source, feeder, ids = stocked(world, 10)
    source.stop()
    feeder.configure("peer peer {\n}").environment["TZ"] = "UTC"
    lines = [line.split("\t") for line in read(source.folder / "db/history").splitlines()]
    for days, line in enumerate(lines):
        line[1] = f"{int(time.time()) - days * 86400 - 43200}~{line[1].partition('~')[2]}"
    write(source.folder / "db/history", "".join("\t".join(line) + "\n" for line in lines))

    def count(*options):
        return feeder.ask("refeed", "peer", "--dry-run", *options).get("articles")
    moment = time.time() - 5 * 86400
    assert count("--since", "3d") == 3 and count("--until", "3d") == 7
    assert count("--since", "1w", "--until", "48h") == 5
    for typed in (time.strftime("%Y-%m-%d %H:%M", time.gmtime(moment)),
                  time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(moment)),
                  email.utils.formatdate(moment)):
        assert count("--since", typed) == 5, typed
    for typed in ("03/04/2025", "3", "2025-02-30", "soon"):
        result = feeder.ctl("refeed", "peer", "--since", typed)
        assert result.returncode == 2 and typed in result.stderr
    feeder.order("refeed", "peer")
    assert [entry["id"] for entry in feeder.ask("queue", "peer")["entries"]] == ids[::-1]


def test_a_refeed_that_is_rejected_is_held_and_live_articles_go_on(world):
    target = world.site("peer")
    target.ctlinnd("rmgroup", "test.one")
    source, feeder, ids = stocked(world, 1500)
    feeder.configure(target).start().order("refeed", "peer")
    feeder.wait_for(refeed_held=True)
    assert "ctlinnd param c 0" in " ".join(feeder.order("status").split())

    live = new_ids(1)[0]
    source.post([article(live, group="test.two")])
    feeder.send(f"{source.token(live)} {live} peer\n")
    feeder.wait_for(accepted=1)
    feeder.terminate()
    rejected = feeder.status()["day"]["rejected"]
    assert rejected < 100
    feeder.start().wait_for(refeed_held=True, pending=1500 - rejected)
    target.ctlinnd("newgroup", "test.one")
    feeder.order("go", "peer")
    feeder.wait_for(accepted=1500 - rejected, pending=0)
