"""Kills, flushes, and mistakes in the configuration."""

import os
import signal
import subprocess

import pytest

from harness.base import children, is_alive, make_folder, read, wait_for, write
from harness.peer import SILENCE


def test_killing_every_process_ten_times_loses_nothing(world):
    peer, feeder = world.pair()
    ids = []
    for _ in range(10):
        ids += feeder.feed(500)
        feeder.wait_until_read()
        feeder.kill()
        feeder.start()
    peer.wait_for(ids)
    feeder.wait_for(pending=0)


def test_a_crash_repeats_no_old_work_even_with_a_peer_stuck(world):
    stuck = world.peer("stuck", lambda command: SILENCE if command.verb == "CHECK" else None)
    peer = world.peer()
    feeder = world.feeder().configure(peer, stuck).start()
    ids = feeder.feed(500, "peer stuck")
    feeder.wait_for(accepted=500)
    wait_for(lambda: feeder.checkpoints().keys() == {"stuck", "/"})
    feeder.kill()

    stuck.script = lambda command: None
    feeder.start()
    stuck.wait_for(ids)
    assert feeder.status()["received"] == 0


def test_a_frozen_worker_that_is_killed_loses_nothing_of_innd(world):
    world.expects_crashes = True
    peer = world.peer()
    source, feeder = world.channel(peer)
    daemon = wait_for(feeder.daemon)
    os.kill(daemon["worker_pid"], signal.SIGSTOP)
    ids = source.post_new(1200)
    os.kill(daemon["worker_pid"], signal.SIGKILL)
    peer.wait_for(ids)
    assert feeder.daemon()["pid"] == daemon["pid"] and feeder.daemon()["restarts"] == 1


def test_the_worker_ends_cleanly_when_its_parent_is_killed(world):
    peer, feeder = world.pair(up=False)
    feeder.feed(10)
    worker = feeder.worker()
    feeder.process.kill()
    wait_for(lambda: not is_alive(worker))
    assert feeder.status()["pending"] == 10


def test_term_saves_what_is_still_in_the_socket(world):
    peer, feeder = world.pair(up=False)
    worker = feeder.worker()
    os.kill(worker, signal.SIGSTOP)
    feeder.feed(500)
    feeder.signal(signal.SIGTERM)
    os.kill(worker, signal.SIGCONT)
    assert feeder.process.wait(60) == 0
    assert feeder.status()["pending"] == 500


def test_term_under_innd_loses_nothing_that_innd_holds(world):
    peer = world.peer()
    source, feeder = world.channel(peer)
    daemon = wait_for(feeder.daemon)
    os.kill(daemon["worker_pid"], signal.SIGSTOP)
    ids = source.post_new(1500)  # more than the socket takes
    os.kill(daemon["pid"], signal.SIGTERM)
    os.kill(daemon["worker_pid"], signal.SIGCONT)
    ids += source.post_new(500)
    peer.wait_for(ids)
    wait_for(lambda: not is_alive(daemon["pid"]))


def offered_again(peer):
    """Articles that were offered after they had been sent. A worker gives what is in flight a
    second, and its successor repeats what got no reply. So connections that were cut don't count.
    """
    uncut = {*peer.open_sessions(), *(command.session for command in peer.seen("QUIT"))}
    sent, again = set(), []
    for command in peer.seen("CHECK", "TAKETHIS"):
        if command.session in uncut and command.argument in sent:
            again.append(command.argument)
        elif command.session in uncut and command.verb == "TAKETHIS":
            sent.add(command.argument)
    return again


def test_flushes_under_load_with_a_stuck_peer(world):
    stuck = world.peer("stuck", lambda command: SILENCE if command.verb == "CHECK" else None)
    peer = world.peer()
    source, feeder = world.channel(peer, stuck, settings="shutdown-timeout: 1h")
    ids = []
    for number in range(25):
        ids += source.post_new(number % 4 * 20)
        source.ctlinnd("flush", "innfeed!")
    peer.wait_for(ids)
    stuck.script = lambda command: None
    wait_for(lambda: len([pid for pid in children(source.process.pid) if is_alive(pid)]) == 1)
    feeder.order("flush", "stuck")
    stuck.wait_for(ids)
    assert set(peer.arguments("TAKETHIS")) == set(ids)
    wait_for(lambda: not offered_again(peer), lambda: offered_again(peer))


def test_innd_splits_a_line_at_a_flush(world):
    """innd writes what has piled up in one go, and the socket takes only a part."""
    peer = world.peer()
    source, feeder = world.channel(peer)
    worker = wait_for(feeder.daemon)["worker_pid"]
    os.kill(worker, signal.SIGSTOP)
    ids = source.post_new(5000)
    source.ctlinnd("flush", "innfeed!")
    second = wait_for(lambda: feeder.ask("-t", 1, "mode").get("daemon"))["worker_pid"]
    os.kill(second, signal.SIGSTOP)
    ids += source.post_new(1)  # innd writes nothing to a new channel until it has more
    source.ctlinnd("flush", "innfeed!")
    os.kill(worker, signal.SIGCONT)
    os.kill(second, signal.SIGCONT)
    peer.wait_for(ids + source.post_new(1))


@pytest.mark.parametrize("quiet_days", [0, 3])
def test_a_last_line_without_its_end_is_tried_and_still_awaits_its_rest(world, quiet_days):
    other = world.peer("other")
    peer = world.peer()
    feeder = world.feeder().configure(peer, other).start()
    ids = feeder.store(1)
    feeder.send(feeder.lines(ids).rstrip())
    feeder.finish()
    feeder.start()
    peer.wait_for(ids)
    if quiet_days:
        piece, = wait_for(lambda: feeder.files("piece.*+"))
        feeder.finish()
        os.utime(piece, (piece.stat().st_mtime - quiet_days * 86400,) * 2)
        feeder.start()
        for _ in range(3):
            feeder.ctl("queue")  # each has the daemon scan and commit
    feeder.send(" other\n")
    other.wait_for(ids)
    wait_for(lambda: not feeder.files("piece.*"))


@pytest.mark.parametrize("cuts", [[5], [38], [45], [-7], [-3], [-1], [20, 50]], ids=str)
def test_a_line_split_between_processes_is_sent_once(world, cuts):
    site = world.site("site", start=False)
    before, split, after = (line + " peer pe\n" for line in site.fill(3, 500))
    peer, prefix = world.peer(), world.peer("pe")
    feeder = world.feeder(site).configure(peer, prefix)
    parts = [split[start:end] for start, end in zip([0, *cuts], [*cuts, None])]
    parts[0], parts[-1] = before + parts[0], parts[-1] + after

    old = None
    for part in parts:
        feeder.start()
        feeder.send(part)
        if old:
            old.close()
        old = feeder.input
    for receiver in (peer, prefix):
        receiver.wait_for(f"<{number}@bench.test>" for number in range(3))
    wait_for(lambda: not feeder.files("piece.*"))
    assert len(peer.seen("CHECK")) == len(prefix.seen("CHECK")) == 3


def test_taking_over_from_a_running_innfeed(world):
    peer = world.peer("known", start=False)
    source = world.site("source", start=False)
    feeder = world.feeder(source)
    write(source.etc / "innfeed.conf", "initial-sleep: 1\n" + peer.peer_entry())
    entries = "innfeed!:!*:Tc,Wnm*:{}\nknown:test.*:Tm:innfeed!\nlater:test.*:Tm:innfeed!"
    source.set_newsfeeds(entries.format(world.programs.inn / "bin/innfeed"))
    make_folder(feeder.backlog)
    source.start()
    ids = source.post_new(300)
    wait_for(lambda: read(feeder.backlog / "known.output"))

    later = world.peer("later")
    write(source.etc / "innfeed.conf", "max-reconnect-time: 1\n" + peer.peer_entry() +
          later.peer_entry())
    source.set_newsfeeds(entries.format(world.programs.bin / "outfeed"))
    source.ctlinnd("reload", "newsfeeds", "switch")
    ids += source.post_new(100)
    peer.start()
    peer.wait_for(ids)
    later.wait_for(ids)
    wait_for(lambda: not feeder.files("known.*put") and not feeder.files("innfeed-dropped*"))


@pytest.mark.parametrize("mistake", ["port-number: l19", "peer unclosed {", "$INCLUDE nowhere",
                                     "backlog-directory queue"])
def test_a_typo_and_a_flush_lose_nothing(world, mistake):
    peer = world.peer()
    good = "" if mistake.startswith("backlog") else "backlog-directory: queue\n"
    source, feeder = world.channel(peer, settings="backlog-directory: queue")
    ids = source.post_new(5)
    feeder.wait_for(accepted=5)
    feeder.configure(peer, settings=mistake + "\n" + good)
    source.ctlinnd("flush", "innfeed!")
    ids += source.post_new(50)
    feeder.wait_for_log(f"{feeder.config}:5")
    waiting = wait_for(lambda: len(pids := list(filter(is_alive, children(source.process.pid))))
                       == 1 and pids)
    assert len(peer.articles) == 5

    feeder.configure(peer, settings="backlog-directory: queue")
    peer.wait_for(ids)
    assert [feeder.daemon()["pid"]] == waiting


def test_a_bad_flag_in_newsfeeds_starts_no_storm(world):
    peer = world.peer()
    source, feeder = world.channel(peer, flags="-Q")
    ids = source.post_new(5)
    feeder.wait_for(state="unconfigured", pending=5)
    assert feeder.log().count("unknown option -Q") == 1
    source.set_newsfeeds(read(source.etc / "newsfeeds").partition("\n")[2].replace("-Q", ""))
    source.ctlinnd("reload", "newsfeeds", "mended")
    peer.wait_for(ids)


def test_an_article_that_kills_the_worker_is_set_aside(world):
    world.expects_crashes = True
    peer, feeder = world.pair()
    feeder.fault("crash")
    ids = feeder.feed(5)
    poison = feeder.feed(1, where="faulty")
    peer.wait_for(ids + feeder.feed(5))
    feeder.wait_for_log("set aside")
    feeder.wait_for(pending=0)
    aside = [line.split()[1] for line in read(feeder.backlog / "peer.aside").splitlines()]
    # A crash may leave an entry in two files, and each copy then has an outcome.
    assert set(aside) == set(poison) and feeder.status()["dropped"] == len(aside)
    assert feeder.daemon()["restarts"] == 3

    feeder.fault("crash", None)
    feeder.finish()
    (feeder.backlog / "peer.aside").rename(feeder.backlog / "peer")
    feeder.start()
    peer.wait_for(poison)


def test_a_bad_configuration_elsewhere_than_on_a_channel_is_an_exit(world, feeder):
    feeder.configure("peer x {")
    result = feeder.run("-x", stdin=subprocess.DEVNULL)
    assert result.returncode == 1 and "outfeed.conf:6: expected a }" in result.stderr
