"""Limits that must hold in every state, and work that must not grow with files, peers or sites."""

import os
import statistics
import time

import pytest

from harness.base import append, cpu_seconds, make_folder, read, wait_for, write
from harness.peer import SILENCE

ORDERED = "backlog-feed-first: true\nmax-connections: 1\n"


def on_disk(feeder, pattern="peer.*"):
    """The bytes and the number of these files."""
    sizes = []
    for path in feeder.files(pattern):
        try:
            sizes.append(path.stat().st_size)
        except FileNotFoundError:
            pass
    return sum(sizes), len(sizes)


def descriptors(feeder):
    return len(os.listdir(f"/proc/{feeder.worker()}/fd"))


def test_syncs_that_go_on_failing_multiply_nothing(world):
    world.expects_crashes = True
    peer, feeder = world.pair(up=False)
    feeder.fault("bad-sync")
    ids = feeder.feed(100)
    wait_for(lambda: feeder.daemon().get("restarts") and
             feeder.daemon().get("uptime_seconds", 0) > 5)
    assert feeder.status()["pending"] == 100 and on_disk(feeder, "*")[0] < 100_000
    assert feeder.daemon()["restarts"] == 1 and feeder.daemon()["disk_error"]

    feeder.fault("bad-sync", None)
    wait_for(lambda: feeder.daemon().get("restarts") == 2 and len(feeder.files("journal.*")) == 1)
    feeder.wait_for(pending=100)
    peer.start()
    peer.wait_for(ids)
    assert feeder.wait_for(pending=0)["offered"] == 100


@pytest.mark.parametrize("each", ["", ORDERED], ids=["plain", "ordered"])
@pytest.mark.parametrize("verb", ["CHECK", "TAKETHIS"])
def test_backlog_limit_holds_whatever_is_in_flight(world, each, verb):
    peer, feeder = world.pair(lambda command: SILENCE if command.verb == verb else None,
                              each + "backlog-limit: 50k\nhost-queue-highwater: 10", up=False)
    line = feeder.lines(feeder.feed(100)[:1])
    feeder.wait_for(pending=100, pending_in_memory=0)
    peer.start()
    wait_for(lambda: peer.seen(verb))
    for round in range(1, 11):
        feeder.send(line * 2000)
        feeder.wait_for(received=100 + 2000 * round)
    wait_for(lambda: feeder.status()["dropped"] > 19_000 and on_disk(feeder)[0] < 58_000,
             lambda: (feeder.status(), on_disk(feeder)))
    assert on_disk(feeder)[1] < 30


def test_an_outage_under_an_offer_in_strict_order_keeps_the_limit(world):
    peer, feeder = world.pair(lambda command: SILENCE if command.verb == "CHECK" else None,
                              ORDERED + "backlog-limit: 100k")
    line = feeder.lines(feeder.feed(1))
    wait_for(lambda: peer.seen("CHECK"))
    peer.close()
    feeder.wait_for(state="down")
    for round in range(1, 6):
        feeder.send(line * 3000)
        feeder.wait_for(received=1 + 3000 * round, pending_in_memory=0)
    wait_for(lambda: on_disk(feeder)[0] < 116_000, lambda: on_disk(feeder))


@pytest.mark.parametrize("name", ["peer", "peer.R"])
def test_the_space_of_a_huge_batch_is_freed(world, feeder, name):
    peer = world.peer(start=False)
    old, new = feeder.configure(peer, each="backlog-limit: 1M").store(2)
    write(feeder.backlog / name, feeder.lines([old], "") * 300_000 + feeder.lines([new], ""))
    feeder.start()
    wait_for(lambda: feeder.status()["dropped"] and on_disk(feeder)[0] < 1.11 * 2**20,
             lambda: on_disk(feeder))
    status = feeder.wait_for(pending_estimated=False)
    assert status["dropped"] + status["pending"] == 300_001
    peer.start()
    peer.wait_for([new])


def test_two_instances_keep_few_files_for_a_peer_that_is_down(world):
    peer, first = world.pair(up=False)
    second = world.feeder()
    second.place = first.place + ["--instance", "two"]
    second.start()
    ids = []
    while second.daemon()["uptime_seconds"] < 10:
        ids += first.feed(1) + second.feed(1)
        second.wait_for(received=len(ids) // 2)
    assert len(first.files("peer.[BR]*")) <= 5
    peer.start()
    peer.wait_for(ids)


def test_25000_files_cost_an_idle_daemon_little(world, release_programs):
    world.programs = release_programs
    down, well, feeder = world.peer("down", start=False), world.peer("well"), world.feeder()
    line = feeder.lines(feeder.configure(down, well, brisk=False).store(1), "")
    make_folder(feeder.backlog)
    for number in range(25_000):
        (feeder.backlog / f"down.B.{0x60000000 + number:08x}").write_text(line)
    feeder.start().wait_for("down", pending=25_000)
    uptime, cpu = feeder.daemon()["uptime_seconds"], cpu_seconds(feeder.worker())
    well.wait_for(feeder.feed(5, "well"))
    wait_for(lambda: feeder.daemon()["uptime_seconds"] > uptime + 4)
    assert cpu_seconds(feeder.worker()) - cpu < 1


def test_strict_order_with_slow_syncs_needs_few_descriptors(world):
    peer, feeder = world.pair(each=ORDERED + "host-queue-highwater: 5")
    feeder.fault("slow-sync")
    most, ids = 0, []
    for _ in range(150):
        ids += feeder.feed(10)
        feeder.wait_until_read()
        most = max(most, descriptors(feeder))
    peer.wait_for(ids)
    assert most < 50 and peer.arguments("TAKETHIS") == ids


@pytest.mark.parametrize("kept", [0, 1, 100])
def test_a_followed_file_that_lost_its_tail_and_grew_again(world, feeder, kept):
    """The lines are all of one length, so the old offset is again the start of a line."""
    peer, path = world.peer(), feeder.folder / "feed"
    ids = feeder.configure(peer).store(1700)
    length = statistics.mode(map(len, ids))
    ids = [i for i in ids if len(i) == length][:600]
    old, new = ids[:300], ids[300:]
    write(path, feeder.lines(old))
    feeder.start("--follow-file", path).wait_for(accepted=300)
    feeder.terminate()
    os.truncate(path, len(feeder.lines(old[:kept])))
    append(path, feeder.lines(new))
    feeder.start("--follow-file", path)
    peer.wait_for(new)


@pytest.mark.parametrize("peers", ["peer", ""], ids=["funnel", "batch"])
def test_a_line_behind_a_torn_one_in_a_followed_file(world, peers):
    site, peer = world.site("site", start=False), world.peer()
    torn, whole = site.fill(2, 500)
    write(site.outgoing / "peer", "".join(
        f"{torn[:size]}{whole} {peers}\n" for size in (10, 38, 39, 45, len(torn))))
    feeder = world.feeder(site).configure(peer).start("--follow-file", "peer")
    feeder.wait_for(received=5, pending=0)
    assert set(peer.arguments("CHECK")) == {whole.split()[1]}


def test_a_silent_connection_does_not_hold_up_the_backlog(world, feeder):
    def script(command):
        return SILENCE if command.verb == "CHECK" and command.session.number == 0 else None
    peer = world.peer(script=script)
    ids = feeder.configure(peer, each="initial-connections: 2\nmax-queue-size: 10").store(3000)
    for number in range(30):
        write(feeder.backlog / f"peer.B.{0x60000000 + number:08x}",
              feeder.lines(ids[100 * number:100 * number + 100], ""))
    feeder.start().wait_for(accepted=2990, pending=10)

    feeder.kill()
    peer.script = lambda command: None
    feeder.start()
    peer.wait_for(ids)


def test_strict_order_on_a_followed_file_through_a_failed_write_and_a_kill(world, feeder):
    peer = world.peer(script=lambda command: SILENCE if command.verb == "CHECK" else None)
    path, ids = feeder.folder / "feed", feeder.configure(peer, each=ORDERED).store(30)
    write(path, feeder.lines(ids[:10]))
    feeder.start("--follow-file", path).wait_for(received=10)
    feeder.fault("full")
    append(path, feeder.lines(ids[10:20]))
    feeder.wait_for(received=20)
    feeder.fault("full", None)
    append(path, feeder.lines(ids[20:]))
    feeder.wait_for(received=30)
    feeder.kill()

    peer.script = lambda command: None
    feeder.start("--follow-file", path)
    peer.wait_for(ids)
    assert list(peer.articles) == ids


def test_strict_order_through_a_run_of_flushes(world):
    peer, feeder = world.pair(each=ORDERED)
    ids = []
    for _ in range(25):
        ids += feeder.feed(8)
        feeder.wait_until_read()  # one that has not begun half a second after the next is overtaken
        old = feeder.input
        feeder.spawn(feeder.command())
        old.close()
    peer.wait_for(ids)
    assert list(peer.articles) == ids


def test_a_burst_that_is_gathered_for_a_crowd_is_offered_to_its_end(world, feeder):
    peer, names = world.peer(), [f"p{n}" for n in range(110)]
    feeder.configure(*(peer.peer_entry().replace("peer peer", f"peer {name}") for name in names))
    ids = feeder.start().feed(300, " ".join(names))
    wait_for(lambda: [row["accepted"] + row["refused"] + row["rejected"]
                      for row in feeder.ask("status")["peers"]] == [300] * 110)
    assert set(peer.articles) == set(ids)


@pytest.mark.parametrize("flags", ["Tc,Wnm*:{}/outfeed", "Tf,Wnm*:"])
def test_checking_5000_sites_takes_no_time(world, release_programs, flags):
    world.programs = release_programs
    site, names = world.site("site", start=False), [f"p{n}.test" for n in range(5000)]
    site.set_newsfeeds("".join(f"{name}:*:Tm:outfeed!\n" for name in names) +
                       f"outfeed!:!*:{flags.format(world.programs.bin)}")
    feeder = world.feeder(site).configure(*(f"peer {name} {{\n}}\n" for name in names))
    feeder.spawn(feeder.command("-C"))
    _, status, usage = wait_for(
        lambda: (end := os.wait4(feeder.process.pid, os.WNOHANG))[0] and end)
    feeder.process.returncode = status
    assert status == 0 and usage.ru_utime + usage.ru_stime < 1


@pytest.mark.parametrize("batches, others", [(20_000, 0), (0, 20_000)])
def test_a_crowded_pathoutgoing_holds_up_nothing(world, release_programs, batches, others):
    """The longest turn of the worker's loop bounds every wait."""
    world.programs = release_programs
    site = world.site("site", start=False)
    well, down = world.peer("well"), world.peer("down", start=False)
    crowd = [f"peer p{n} {{\nqueue-only: true\n}}\n" for n in range(others // 4)]
    feeder = world.feeder(site).configure(well, down, *crowd, brisk=False)
    line, crowded = feeder.lines(feeder.store(1), ""), make_folder(site.folder / "crowded")
    for number in range(batches + others):
        (crowded / f"{'down' if batches else 'other'}.{number}").write_text(line)
    feeder.start().wait_for("well", connections=1)
    feeder.fault("turns")
    well.wait_for(feeder.feed(1, "well"))
    crowded.rename(site.outgoing)

    stop = time.monotonic() + 5
    wait_for(lambda: well.wait_for(feeder.feed(1, "well")) or
             feeder.status("down")["pending"] == batches and time.monotonic() > stop)
    assert 0 < max(map(float, read(feeder.faults / "turns").split())) < 0.5


def test_a_peer_is_the_same_in_any_letter_case(world):
    peer, feeder = world.pair(up=False)
    ids = feeder.feed(5, "PEER")
    feeder.order("pause", "peer", "test")
    feeder.finish()
    peer.name = "Peer"
    feeder.configure(peer).start().wait_for("Peer", state="paused", pending=5)
    feeder.order("go", "pEEr")
    peer.start().wait_for(ids)
    assert not feeder.files("*.paused")
