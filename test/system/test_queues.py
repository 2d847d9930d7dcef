"""Connections, queues, backlog files, and the keys that shape them."""

import re
import signal
import threading
import time
from pathlib import Path

import pytest

from harness.base import read, wait_for, write
from harness.peer import SILENCE


def backlog_bytes(feeder):
    return sum(len(read(path)) for path in feeder.files("peer.[BR]*") if "check" not in path.name)


def test_backlog_files_have_the_documented_names_and_lines(world):
    peer, feeder = world.pair(up=False)
    ids = feeder.feed(10)
    feeder.wait_for(pending=10, pending_in_memory=0)
    ids += feeder.feed(10)
    feeder.wait_for(pending=20, pending_in_memory=0)
    files = [path for path in feeder.files("peer.*") if "checkpoint" not in path.name]
    assert all(re.fullmatch(r"peer\.(R|B\.[0-9a-f]{8})", path.name) for path in files)
    for path in feeder.files("peer.B.*"):
        assert abs(int(path.suffix[1:], 16) - time.time()) < 120
    lines = sorted(line for path in files for line in read(path).splitlines())
    assert [line.split()[:2] for line in lines] == sorted([str(feeder.path(i)), i] for i in ids)


def test_a_dead_or_stuck_peer_delays_no_other(world):
    stuck = world.peer("stuck", lambda command: SILENCE if command.verb == "CHECK" else None)
    dead, good = world.peer("dead", start=False), world.peer("good")
    feeder = world.feeder().configure(stuck, dead, good, each="host-queue-highwater: 30").start()
    good.wait_for(feeder.feed(2000, "stuck dead good"))
    assert feeder.wait_for("stuck", pending=2000)["pending_in_memory"] <= 30 + 2 * 16
    feeder.wait_for("dead", pending=2000)


def test_a_restart_goes_on_where_the_last_run_stopped(world):
    peer, feeder = world.pair(each="max-queue-size: 5", settings="shutdown-timeout: 0.5", up=False)
    ids = feeder.feed(600)
    feeder.finish()
    peer.script = lambda command: (
        SILENCE if command.verb in ("CHECK", "TAKETHIS") and len(peer.articles) >= 200 else None)
    peer.start()
    feeder.start()
    accepted = wait_for(lambda: len(peer.articles) >= 200 and feeder.status()["accepted"] >= 190)
    feeder.terminate()
    assert accepted and feeder.files("peer.R") and feeder.files("peer.R.checkpoint")

    peer.script = lambda command: None
    feeder.start()
    peer.wait_for(ids)
    assert feeder.wait_for(pending=0)["refused"] <= 10
    feeder.finish()
    assert not feeder.files("peer.*") and not feeder.files("journal.*")


def test_live_articles_and_backlog_both_make_progress(world):
    peer, feeder = world.pair(each="max-queue-size: 4\nmax-connections: 1")
    feeder.order("pause", "peer", "test")
    old = feeder.feed(1000)
    feeder.wait_for(pending=1000, pending_in_memory=0)
    arrived = threading.Event()
    peer.script = lambda command: None if command.verb != "CHECK" or arrived.wait(60) else None
    feeder.order("go", "peer")
    live = feeder.feed(1000)
    feeder.wait_for(received=2000)
    arrived.set()
    peer.wait_for(old + live)
    early = list(peer.articles)[:400]
    assert 50 <= len(set(early) & set(old)) <= 200


def test_connections_open_with_load_and_close_when_idle(world):
    peer, feeder = world.pair(each="initial-connections: 0\nmax-connections: 3\n"
                                   "max-queue-size: 2\narticle-timeout: 1")
    feeder.wait_for(state="idle")
    assert not peer.sessions
    busy = threading.Event()
    peer.script = lambda command: None if command.verb != "CHECK" or busy.wait(60) else None
    ids = feeder.feed(100)
    feeder.wait_for(connections=3)
    busy.set()
    peer.wait_for(ids)
    feeder.wait_for(connections=0)
    assert len(peer.sessions) == len(peer.seen("QUIT")) == 3


def test_a_trickle_uses_one_connection_unless_min_queue_connection_is_set(world):
    for each, used in ("", 1), ("min-queue-connection: true", 3):
        peer, feeder = world.pair(each="initial-connections: 3\nmax-connections: 3\n" + each)
        feeder.wait_for(connections=3)
        peer.wait_for(feeder.feed(6))
        assert len({command.session for command in peer.seen("CHECK")}) == used


def test_close_period_and_initial_sleep(world):
    start = time.monotonic()
    peer, feeder = world.pair(each="close-period: 0.3", settings="initial-sleep: 1")
    wait_for(lambda: peer.seen("QUIT"))
    assert peer.commands[0].time - start >= 1
    peer.wait_for(feeder.feed(1))


def test_the_window_is_max_queue_size_or_stays_small_for_a_slow_peer(world):
    peer, feeder = world.pair(lambda command: SILENCE if command.verb == "CHECK" else None,
                              "max-queue-size: 7\nmax-connections: 1")
    feeder.feed(50)
    feeder.wait_for(offered=7, pending=50)

    slow, feeder = world.pair(lambda command: time.sleep(0.02), "max-connections: 1")
    feeder.feed(2000)
    # A stall of this machine looks like a long round trip, until that is next measured.
    wait_for(lambda: len(slow.articles) > 60 and
             feeder.status()["connection_list"][0]["window"] <= 16)


def test_the_end_of_input_finishes_what_is_in_flight(world):
    peer, feeder = world.pair()
    ids = feeder.feed(50)
    feeder.finish()
    assert set(peer.articles) == set(ids)
    assert ({command.session for command in peer.seen("TAKETHIS")} <=
            {command.session for command in peer.seen("QUIT")})


def test_a_stuck_peer_cannot_hold_up_the_exit(world):
    for settings in "shutdown-timeout: 1", "fast-exit: true\nshutdown-timeout: 1h":
        peer, feeder = world.pair(lambda command: SILENCE if command.verb == "CHECK" else None,
                                  settings=settings)
        ids = feeder.feed(100)
        wait_for(lambda: peer.seen("CHECK"))
        feeder.signal(signal.SIGQUIT)
        assert feeder.process.wait(60) == 0
        assert sorted(feeder.order("export", "peer").split()[1::2]) == sorted(ids)


def test_lines_for_an_unknown_peer_wait_until_it_is_configured(world):
    peer, feeder = world.pair(settings="no-backlog: true\nbacklog-limit: 100")
    later = world.peer("later")
    ids = feeder.feed(20, "peer later")
    feeder.wait_for("later", state="unconfigured", pending=20, pending_in_memory=0)
    feeder.finish()
    assert "unconfigured peer later" in feeder.log()
    feeder.configure(peer, later).start()
    later.wait_for(ids)


def test_no_backlog_drops_what_cannot_be_sent(world):
    peer, feeder = world.pair(each="no-backlog: true", up=False)
    feeder.feed(30)
    feeder.wait_for(dropped=30, pending=0)
    assert not feeder.files("peer.*")
    peer.start()
    feeder.order("flush", "peer")
    feeder.wait_for(connections=1)
    peer.wait_for(feeder.feed(30))


def test_drop_deferred(world):
    peer, feeder = world.pair(lambda command: "431 No" if command.verb == "CHECK" else None,
                              "drop-deferred: true")
    feeder.feed(100)
    feeder.wait_for(dropped=100, deferred=100, pending=0)


def test_backlog_limits_drop_the_oldest(world):
    for each, flags, highwater in [("backlog-limit: 20000\nbacklog-factor: 1.5", [], 30000),
                                   ("backlog-limit: 20k\nbacklog-limit-highwater: 25k", [], 25600),
                                   ("", ["-e", "20000"], 22000)]:
        peer = world.peer(start=False)
        feeder = world.feeder().configure(peer, each=each).start(*flags)
        ids = feeder.feed(2000)
        status = wait_for(lambda: (status := feeder.wait_for(received=2000, pending_in_memory=0))[
            "dropped"] and backlog_bytes(feeder) <= highwater and status)
        assert backlog_bytes(feeder) >= 19000
        peer.start()
        feeder.wait_for(pending=0, accepted=2000 - status["dropped"])
        assert set(peer.articles) == set(ids[status["dropped"]:])


def test_backlog_feed_first_keeps_strict_order_through_deferrals_and_restarts(world):
    deferred = set()

    def script(command):
        if command.verb == "CHECK" and ids.index(command.argument) % 40 == 7:
            if command.argument not in deferred:
                deferred.add(command.argument)
                return f"431 {command.argument}"
    peer, feeder = world.pair(script, "backlog-feed-first: true\nmax-connections: 1\n"
                                      "no-check-high: 100", up=False)
    ids = feeder.store(300)
    feeder.send(feeder.lines(ids[:100]))
    feeder.wait_for(pending=100)
    peer.start()
    feeder.send(feeder.lines(ids[100:200]))
    wait_for(lambda: deferred)
    feeder.terminate()
    feeder.start()
    feeder.send(feeder.lines(ids[200:]))
    peer.wait_for(ids)
    assert list(peer.articles) == ids and len(deferred) > 5


def test_article_memory_is_bounded_and_a_stalled_peer_takes_none(world, release_programs):
    world.programs = release_programs
    release = threading.Event()
    stalled, good = world.peer("stalled"), world.peer("good")
    stalled.before_article = lambda command: release.wait(60) and None
    feeder = world.feeder().configure(stalled, good, each="max-queue-size: 100")
    feeder.start("-o", "2000000")
    ids = feeder.feed(60, "stalled good", body=(b"x" * 99 + b"\n") * 10_000)
    good.wait_for(ids)
    assert feeder.daemon()["article_memory_bytes"] <= 2_000_000
    release.set()
    stalled.wait_for(ids)
    assert stalled.articles == good.articles
    assert feeder.peak_memory_mb() < 20


def test_two_instances_share_a_directory_and_a_peer(world):
    peer, one = world.pair(up=False)
    two = world.feeder()
    two.config, two.backlog = one.config, one.backlog
    two.place = [*one.place, "--instance", "two"]
    two.start()
    ids = one.feed(200) + two.feed(200)
    two.wait_for(received=200, pending_in_memory=0)
    peer.start()
    peer.wait_for(ids + two.feed(10))
    wait_for(lambda: not one.files("peer.*"))
    assert len(peer.seen("TAKETHIS")) == 410


def test_batch_mode_uses_all_connections_and_exits_when_done(world):
    peer = world.peer(script=lambda command: time.sleep(0.001))
    feeder = world.feeder().configure(peer, each="initial-connections: 0\nmax-connections: 4")
    ids = feeder.store(1000)
    write(feeder.backlog / "peer.output", feeder.lines(ids, ""))
    assert feeder.run("-x").returncode == 0
    assert set(peer.articles) == set(ids) and len(peer.sessions) == 4

    peer.close()
    write(feeder.backlog / "peer", feeder.lines(ids[:5], ""))
    assert feeder.run("--batch").returncode == 0
    assert feeder.status()["pending"] == 5


def test_steady_deferrals_do_not_starve_the_backlog(world):
    deferred = set()

    def script(command):
        if command.verb == "CHECK" and command.argument in live:
            time.sleep(0.1)
            deferred.add(command.argument)
            return f"431 {command.argument}"
    live = set()
    peer, feeder = world.pair(script, "defer-time: 10ms")
    ids = feeder.store(6)
    live.update(ids)
    feeder.send(feeder.lines(ids))
    wait_for(lambda: deferred)
    old = feeder.store(20)
    write(feeder.backlog / "peer", feeder.lines(old, ""))
    peer.wait_for(old)


@pytest.mark.parametrize("event", ["flush", "removal"])
def test_strict_order_outlives_a_flush_and_a_removal(world, event):
    each = "backlog-feed-first: true\nmax-connections: 1\nhost-queue-highwater: 10"
    peer, feeder = world.pair(lambda command: SILENCE if command.verb == "CHECK" else None, each,
                              "shutdown-timeout: 0.5")
    ids = feeder.feed(3)
    wait_for(lambda: peer.seen("CHECK"))
    ids += feeder.feed(5)
    feeder.wait_until_read()
    peer.script = lambda command: None
    if event == "flush":
        old = feeder.input
        ids += feeder.start().feed(100)
        feeder.wait_until_read()
        old.close()
    else:
        feeder.configure().order("reload")
        ids += feeder.feed(100)
        feeder.configure(peer, each=each).order("reload")
    peer.wait_for(ids)
    assert list(peer.articles) == ids


def test_half_sent_articles_are_not_read_over_and_over(world):
    peers = [world.peer(f"p{number}") for number in range(3)]
    feeder = world.feeder().configure(*peers, each="send-buffer: 24k").start()
    ids = feeder.store(3, (b"x" * 99 + b"\n") * 100_000)
    feeder.send("".join(feeder.lines([i], peer.name) for i, peer in zip(ids, peers)))
    for message_id, peer in zip(ids, peers):
        peer.wait_for([message_id])
    assert int(read(Path(f"/proc/{feeder.worker()}/io")).split()[1]) < 100_000_000
