"""The main job: a real innd runs outfeed, and real innds receive."""

import os
import random

import pytest

from harness.articles import article, new_ids
from harness.base import read, wait_for


@pytest.fixture(params=["cnfs", "tradspool", "timehash", "timecaf"])
def method(request):
    return request.param


def without_route(wire):
    """Each server changes these two headers."""
    head, _, body = wire.partition(b"\r\n\r\n")
    return [line for line in head.split(b"\r\n") if not line.startswith((b"Path:", b"Xref:"))], body


def test_articles_reach_two_peers_byte_for_byte(world, method):
    one, two, witness = world.site("one"), world.site("two"), world.peer()
    source, feeder = world.channel(one, two, witness, method=method)
    eight_bit = bytes(byte for byte in range(1, 256) if byte not in b"\r\n") + b"\n"
    large = b"".join(random.randbytes(48).hex().encode() + b"\n" for _ in range(110000))
    bodies = [b".\n..\n.leading dots\n.\n", eight_bit, large, b"\n\n"]
    ids = new_ids(len(bodies))
    source.post(map(article, ids, bodies))
    ids += source.post_new(300)

    for name in ("one", "two", "peer"):
        feeder.wait_for(name, accepted=len(ids), pending=0, missing=0, rejected=0)
    assert len(large) > 10_000_000
    for message_id in ids[:6]:
        original = source.stored(message_id)
        assert witness.articles[message_id] == original
        assert without_route(one.stored(message_id)) == without_route(original)
        assert without_route(two.stored(message_id)) == without_route(original)


def test_backlog_flows_when_a_peer_returns_and_a_cancel_is_missing(world, method):
    up, down = world.site("up"), world.site("down", start=False)
    source, feeder = world.channel(up, down, method=method, inn_conf="immediatecancel: true")
    ids = source.post_new(50)
    feeder.wait_for("up", accepted=50)
    feeder.wait_for("down", state="down", pending=50, pending_in_memory=0)
    source.ctlinnd("cancel", ids[7])

    down.start()
    feeder.wait_for("down", accepted=49, missing=1, pending=0)
    assert down.count() == 49
    wait_for(lambda: not feeder.files("down.*"), feeder.files)


@pytest.mark.parametrize("mode", ["pause", "throttle"])
def test_a_peer_that_is_paused_or_throttled_loses_nothing(world, method, mode):
    peer = world.site("peer")
    source, feeder = world.channel(peer, method=method)
    source.post_new(250)  # enough for no-CHECK mode
    feeder.wait_for(accepted=250)
    peer.ctlinnd(mode, "test")
    source.post_new(100)
    wait_for(lambda: (status := feeder.status())["deferred"] > 0 or status["last_error"])
    assert peer.count() == 250

    peer.ctlinnd("go", "test")
    feeder.wait_for(accepted=350, pending=0, rejected=0)
    assert peer.count() == 350


def test_a_password_is_needed_and_never_shown(world, method):
    peer = world.site("peer", incoming="password: right-secret")
    source, feeder = world.channel(peer, method=method)
    source.post_new(5)
    feeder.wait_for_error("set username and password")

    feeder.configure(peer, each="username: me\npassword: wrong-secret")
    feeder.order("reload")
    feeder.order("trace", "peer", "on")
    feeder.wait_for_error("the login is refused")
    assert feeder.status()["pending"] == 5

    feeder.configure(peer, each="username: me\npassword: right-secret")
    feeder.order("reload")
    feeder.wait_for(accepted=5, pending=0)
    shown = feeder.order("status", "peer") + feeder.order("probe", "peer") + source.logs()
    assert "secret" not in shown + feeder.run("--show").stdout


def test_a_peer_without_a_password_for_us_is_fed_all_the_same(world):
    peer = world.site("peer")
    source, feeder = world.channel(peer, each="username: me\npassword: unwanted")
    source.post_new(5)
    feeder.wait_for(accepted=5)
    assert feeder.log().count("going on without") == 1


def test_a_peer_that_does_not_stream_gets_ihave(world, method):
    peer = world.site("peer", incoming="streaming: false")
    source, feeder = world.channel(peer, method=method)
    source.post_new(30)
    status = feeder.wait_for(accepted=30, pending=0)
    assert {connection["mode"] for connection in status["connection_list"]} == {"ihave"}


def test_duplicates_are_refused_and_unwanted_articles_rejected(world, method):
    peer = world.site("peer")
    peer.ctlinnd("rmgroup", "test.two")
    source, feeder = world.channel(peer, method=method)
    known = [article(message_id) for message_id in new_ids(10)]
    peer.post(known)
    source.post(known + [article(message_id, group="test.two") for message_id in new_ids(3)])
    source.post_new(4)
    feeder.wait_for(refused=10, rejected=3, accepted=4, pending=0)


def test_the_first_article_of_a_new_group_is_not_missing(world):
    peer = world.peer()
    source, feeder = world.channel(peer)
    for number in range(5):
        source.ctlinnd("newgroup", f"test.new{number}")
        ids = new_ids(1)
        source.post([article(ids[0], group=f"test.new{number}")])
        peer.wait_for(ids)


def test_it_ends_with_innd_and_goes_on_after_a_restart(world):
    peer = world.peer(start=False)
    source, feeder = world.channel(peer)
    ids = source.post_new(40)
    feeder.wait_for(pending=40)
    assert int(read(source.run_folder / "innfeed.pid")) == feeder.daemon()["pid"]
    source.stop()
    wait_for(lambda: not os.path.exists(source.run_folder / "innfeed.pid"))
    wait_for(lambda: not feeder.files("journal*"))

    peer.start()
    source.start()
    peer.wait_for(ids)
    assert sorted(peer.arguments("TAKETHIS")) == sorted(ids)
    assert read(source.log / "errlog") == ""
