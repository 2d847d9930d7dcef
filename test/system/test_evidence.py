""""Rejected" needs a peer that is known to work, and nothing a peer does holds up the rest."""

import threading
import time

import pytest

from harness.base import PORT, loopback_address, wait_for
from harness.peer import HANG_UP, SILENCE

READER = "101 These\r\nVERSION 2\r\nREADER\r\nIHAVE\r\n."


@pytest.mark.parametrize("reply", ["431 {} 0 FileWriteError", "403 FileWriteError",
                                   "436 {} FileWriteError", "503 FileWriteError"])
@pytest.mark.parametrize("count", [1, 60])
def test_a_peer_that_can_store_nothing_costs_no_article(world, reply, count):
    peer, feeder = world.pair(
        lambda command: reply.format(command.argument) if command.verb == "TAKETHIS" else None)
    ids = feeder.feed(count)
    wait_for(lambda: peer.seen("TAKETHIS"))
    feeder.wait_for(received=count)
    for _ in range(12):
        tries = len(peer.seen("TAKETHIS"))
        feeder.order("flush", "peer")
        wait_for(lambda: len(peer.seen("TAKETHIS")) > tries)
    status = feeder.wait_for(pending=count, rejected=0)
    assert status["state"] != "idle" and "FileWriteError" in feeder.order("status", "peer")
    peer.script = lambda command: None
    feeder.order("flush", "peer")
    peer.wait_for(ids)


def test_later_is_believed_for_a_day_while_others_get_through(world):
    peer, feeder = world.pair(each="defer-time: 50ms")
    bad = feeder.store(1)
    peer.script = lambda command: (command.verb == "TAKETHIS" and command.argument in bad and
                                   f"431 {command.argument}")
    feeder.send(feeder.lines(bad))

    def feed_others():
        peer.wait_for(feeder.feed(2))
        return feeder.status()["rejected"]
    wait_for(lambda: feed_others() or peer.arguments("TAKETHIS").count(bad[0]) > 4)
    assert feeder.status()["rejected"] == 0
    feeder.terminate()
    feeder.fault("clock", str(25 * 3600))
    feeder.start()
    wait_for(lambda: feed_others() == 1)


@pytest.mark.parametrize("verb, each", [("CHECK", ""), ("IHAVE", "streaming: false")])
def test_an_offer_that_breaks_every_connection_waits_alone(world, verb, each):
    peer, feeder = world.pair(each=each)
    ids = feeder.store(16)
    bad = ids[7]
    peer.script = lambda command: command.verb == verb and command.argument == bad and HANG_UP
    feeder.send(feeder.lines(ids))
    peer.wait_for(set(ids) - {bad})
    wait_for(lambda: bad in feeder.order("status") and feeder.status()["state"] != "down")
    peer.wait_for(feeder.feed(10))
    feeder.wait_for(pending=1, rejected=0)


def test_one_article_is_given_up_when_others_get_through_meanwhile(world):
    peer, feeder = world.pair()
    bad = feeder.store(1)
    peer.script = lambda command: ("403 It broke" if command.verb == "TAKETHIS" and
                                   command.argument in bad else None)
    feeder.send(feeder.lines(bad))
    wait_for(lambda: peer.wait_for(feeder.feed(2)) or feeder.status()["rejected"] == 1)
    assert feeder.wait_for(pending=0)["rejected"] == 1 and len(peer.seen("TAKETHIS")) > 3


@pytest.mark.parametrize("verb", ["CAPABILITIES", "MODE STREAM"])
@pytest.mark.parametrize("reply", ["400 What?", "403 Fault", "480 Log in", "502 No", "200 Fine",
                                   "483 Encrypt", "hang up", "999 Odd"])
def test_no_reply_to_an_optional_step_keeps_us_from_feeding(world, verb, reply):
    peer, feeder = world.pair(lambda command: reply if command.verb == verb else None)
    peer.wait_for(feeder.feed(5))


def test_a_server_that_also_serves_readers_is_fed_past_its_rejections(world):
    peer, feeder = world.pair(up=False)
    old, new = feeder.feed(60), feeder.feed(100)
    peer.script = lambda command: (
        READER if command.verb == "CAPABILITIES" else "500 No" if command.verb == "MODE STREAM"
        else "437 Too old" if command.verb == "ARTICLE" and command.argument in old else None)
    peer.start().wait_for(new)
    feeder.order("flush", "peer")
    feeder.wait_for(pending=0, rejected=60)


def test_an_address_that_takes_nothing_is_passed_over(world, feeder):
    def reader(command):
        return {"CAPABILITIES": "101 These\r\nVERSION 2\r\nREADER\r\n.", "MODE STREAM": "500 No",
                "IHAVE": "502 Readers may not"}.get(command.verb)
    wrong, right = world.peer(script=reader), world.peer(address=loopback_address())
    feeder.fault("hosts", f"both.test {wrong.address} {right.address}")
    feeder.configure(f"peer peer {{\nip-name: both.test\nport-number: {PORT}\n}}").start()
    right.wait_for(feeder.feed(10))
    assert wrong.sessions and right.address in feeder.order("probe", "peer")


def test_replies_that_overtake_others_are_matched_by_id(world):
    late = []

    def script(command):
        if command.verb == "TAKETHIS":
            peer.articles[command.argument] = b""
            late.append(threading.Timer(0.02, command.session.send,
                                        [f"239 {command.argument}\r\n"]))
            late[-1].start()
            return SILENCE
    peer, feeder = world.pair(script, "max-connections: 1\nno-check-high: 100")
    feeder.feed(500)
    feeder.wait_for(accepted=500, pending=0)
    assert len(peer.sessions) == 1 and len(peer.transfers) == 500


def test_a_run_of_deferred_articles_holds_up_no_wanted_ones(world):
    peer, feeder = world.pair(each="defer-time: 10m")
    deferred = set(feeder.store(3000))
    peer.script = lambda command: (f"431 {command.argument}" if command.argument in deferred
                                   else None)
    feeder.send(feeder.lines(deferred))
    wait_for(lambda: feeder.status()["deferred"] > 100)
    peer.wait_for(feeder.feed(300))
    assert feeder.status()["pending"] >= 3000


@pytest.mark.parametrize("keys, script", [
    ("initial-reconnect-time: 0\nmax-reconnect-time: 0", {"GREETING": "400 Busy"}),
    ("initial-reconnect-time: 0", {"CHECK": "hang up"}), ("close-period: 1ms", {"CHECK": "431"}),
    ("defer-time: 10ms", {"CHECK": "431"})])
def test_no_setting_makes_us_hammer_a_peer(world, keys, script):
    """Load can only slow the attempts down, so this bound is safe."""
    start = time.monotonic()
    peer, feeder = world.pair(lambda command: script.get(command.verb), keys)
    feeder.feed(1)
    wait_for(lambda: len(peer.seen(*script)) >= 4)
    assert len(peer.seen(*script)) < 4 + 25 * (time.monotonic() - start)
