"""Strict order, which is pipelined."""

import random

import pytest

from harness.base import read, wait_for
from harness.peer import HANG_UP, SILENCE

ORDERED = "backlog-feed-first: true\nmax-connections: 1\n"


def test_commands_do_not_wait_for_replies(world):
    peer, feeder = world.pair(lambda command: SILENCE if command.verb == "CHECK" else None, ORDERED)
    ids = feeder.feed(10)
    wait_for(lambda: peer.arguments("CHECK") == ids)


def test_deferrals_broken_connections_and_kills_keep_the_order(world):
    chance = random.Random(1)

    def script(command):
        if command.verb == "CHECK" and chance.random() < 0.01:
            return f"431 {command.argument}"
        if command.verb in ("CHECK", "TAKETHIS") and chance.random() < 0.003:
            return HANG_UP
    peer, feeder = world.pair(script, ORDERED + "defer-time: 50ms")
    ids = []
    for _ in range(3):
        ids += feeder.feed(400)
        feeder.wait_until_read()
        peer.wait_for(ids[:-200])
        feeder.kill()
        wait_for(lambda: not peer.open_sessions())
        feeder.start()
    peer.wait_for(ids)
    assert list(peer.articles) == ids


def test_a_replica_with_xrefslave_gets_its_numbers_in_order(world):
    replica = world.site("peer", inn_conf="xrefslave: true")
    source, feeder = world.channel(replica, each=ORDERED)
    ids = source.post_new(300)
    replica.ctlinnd("pause", "test")
    ids += source.post_new(300)
    source.ctlinnd("flush", "innfeed!")
    replica.ctlinnd("go", "test")
    ids += source.post_new(300)
    replica.wait_for_count(900)
    replica.ctlinnd("flushlogs")
    assert [line.split()[5] for line in read(replica.log / "news.old").splitlines()] == ids


@pytest.mark.parametrize("place", [0, 30])
def test_dropping_one_article_keeps_the_order_of_the_rest(world, place):
    peer, feeder = world.pair(each=ORDERED + "defer-time: 1h", up=False)
    ids = feeder.feed(60)
    feeder.wait_for(pending=60, pending_in_memory=0)
    first = ids[0]
    peer.script = lambda command: f"431 {first}" if command.argument == first else None
    peer.start()
    wait_for(lambda: feeder.status()["deferred"])
    assert feeder.ask("drop", "peer", ids.pop(place))["dropped"] == 1
    peer.script = lambda command: None
    feeder.order("flush", "peer")
    ids += feeder.feed(10)
    peer.wait_for(ids)
    assert list(peer.articles) == ids
