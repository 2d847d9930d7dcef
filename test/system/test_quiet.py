"""What a quiet server is spared, and what it must still do."""

import time

from harness.base import read, wait_for, write


def watch_changes(world, **options):
    peer, feeder = world.pair(**options)
    feeder.terminate()
    feeder.environment["FAULT_SCOPE"] = str(feeder.backlog)
    feeder.fault("changes")
    return peer, feeder.start()


def changes(feeder, verb, name):
    lines = (line.split("\t") for line in read(feeder.faults / "changes").splitlines())
    return sum(line[0] == verb and name in line[1].rpartition("/")[2] for line in lines)


def commit(feeder):
    """Asking where an article is has the daemon commit first."""
    feeder.ctl("article", "none@test")


def test_settled_lines_are_neither_synced_nor_sent_again(world):
    """A line that a stall of this machine keeps pending is rightly synced, and starts a new run."""
    peer, feeder = watch_changes(world)
    costs = []

    def has_had_a_free_run():
        feeder.feed(1)
        feeder.wait_for(accepted=len(costs) + 1)
        commit(feeder)
        costs.append(changes(feeder, "sync", "journal.") + changes(feeder, "write", ".checkpoint"))
        return len(costs) > 6 and costs[-1] == costs[-7]

    wait_for(has_had_a_free_run, costs)
    feeder.kill()
    feeder.start()
    peer.wait_for(feeder.feed(1))
    assert len(peer.arguments("CHECK", "TAKETHIS")) == 2 * (len(costs) + 1)


def test_a_trickle_for_a_down_peer_waits_in_a_synced_journal(world):
    peer, feeder = watch_changes(world, up=False)
    ids = []
    for count in range(1, 11):
        before = changes(feeder, "sync", "journal.")
        ids += feeder.feed(1)
        wait_for(lambda: changes(feeder, "sync", "journal.") > before)
    assert feeder.status()["pending"] == 10
    assert changes(feeder, "sync", "peer.") <= 6
    feeder.kill()
    feeder.start()
    peer.start().wait_for(ids)


def test_a_file_is_found_after_the_scans_have_stopped(world, feeder):
    peer = world.peer()
    feeder.configure(peer, brisk=False).start()
    ids = feeder.store(3)
    time.sleep(6)  # nothing shows when it has come to rest
    write(feeder.backlog / "peer", feeder.lines(ids, ""))
    peer.wait_for(ids, timeout=15)  # half the time after which it would scan in any case
