"""Full disks, damaged files, a spool that misbehaves, and a clock that jumps."""

import os
import random
import subprocess
import threading

import pytest

from harness.base import BECOME_NEWS, NEWS, append, make_folder, read, wait_for, write
from harness.peer import SILENCE


def test_a_full_disk_feeds_from_memory_then_holds_the_input(world):
    live, down = world.peer("live"), world.peer("down", start=False)
    feeder = world.feeder().configure(live, down, settings="queue-memory: 400k").start()
    feeder.fault("full")
    ids = feeder.store(12000)
    writer = threading.Thread(target=feeder.send, args=[feeder.lines(ids, "live down")])
    writer.start()
    feeder.wait_for_log("input waits")

    def lines_once_stuck():
        """What is sent to the live peer frees memory, and lets more input in."""
        accepted = feeder.status("live")["accepted"]
        daemon = feeder.daemon()
        is_full = daemon["queue_memory_bytes"] > 400 * 1024
        return is_full and daemon["lines"] == accepted and accepted

    lines = wait_for(lines_once_stuck, "the input to stop")
    assert 1000 < lines < 9000 and feeder.daemon()["lines"] == lines and writer.is_alive()
    assert feeder.daemon()["disk_error"] == "No space left on device"

    feeder.fault("full", None)
    writer.join()
    feeder.wait_for("down", pending=12000, pending_in_memory=0)
    assert feeder.log().count("cannot write there") == feeder.log().count("input waits") == 1
    down.start()
    down.wait_for(ids)
    live.wait_for(ids)


def test_a_real_full_file_system(world, feeder):
    if subprocess.run(["unshare", "-m", "mount", "-t", "tmpfs", "x", "/mnt"]).returncode != 0:
        pytest.skip("needs mount namespaces, to make a small file system")
    peer = world.peer(start=False)
    feeder.configure(peer, settings=f"control-socket: {feeder.folder}/socket")
    backlog = make_folder(feeder.backlog)
    script = (f'mount -t tmpfs -o size=1m,uid={NEWS.pw_uid} x {backlog} && '
              f'head -c 900000 /dev/zero >{backlog}/ballast && '
              'exec "$@"')
    feeder.spawn(["unshare", "-m", "sh", "-c", script, "-", *BECOME_NEWS, *feeder.command()],
                 user=0, group=0)
    ids = feeder.feed(5000)
    feeder.wait_for_log("No space left on device")
    feeder.wait_for(pending=5000)
    os.unlink(f"/proc/{feeder.process.pid}/root{backlog}/ballast")
    feeder.wait_for(pending=5000, pending_in_memory=0)
    peer.start()
    peer.wait_for(ids)
    assert len(peer.seen("TAKETHIS")) == 5000


def test_the_exit_waits_for_room(world):
    peer, feeder = world.pair(up=False)
    feeder.fault("full")
    feeder.feed(100)
    feeder.input.close()
    feeder.wait_for_log("cannot stop before")
    feeder.fault("full", None)
    assert feeder.process.wait(60) == 0 and feeder.status()["pending"] == 100


def test_a_failed_sync_starts_again_from_the_journal(world):
    world.expects_crashes = True
    peer, feeder = world.pair(up=False)
    feeder.fault("bad-sync")
    ids = feeder.feed(100)
    feeder.wait_for_log("cannot sync files")
    for path in feeder.files("peer.[BR]*"):
        write(path, b"\0" * path.stat().st_size)  # what the kernel could not write is lost
    feeder.fault("bad-sync", None)
    feeder.wait_for_log("the worker exited")
    peer.start()
    peer.wait_for(ids + feeder.feed(5))


@pytest.mark.parametrize("fault", ["permissions", "no-descriptors", "absent", "no spool"])
def test_cannot_read_it_now_is_never_missing(world, feeder, fault):
    peer = world.peer()
    ids = feeder.configure(peer).store(5, where="faulty")
    folder = feeder.folder / "faulty"
    if fault == "permissions":
        folder.chmod(0)
    elif fault == "no spool":
        folder.rename(feeder.folder / "away")
    feeder.fault(fault)
    feeder.start("-a", folder)
    feeder.send("".join(f"{feeder.path(i).name} {i} peer\n" for i in ids))
    wait_for(lambda: len(peer.seen("CHECK")) >= 10)
    feeder.wait_for(pending=5, missing=0)

    feeder.fault(fault, None)
    if fault == "no spool":
        (feeder.folder / "away").rename(folder)
    folder.chmod(0o755)
    feeder.wait_for(accepted=5, missing=0)
    assert feeder.log().count("it stays queued") == 1


def test_unreadable_articles_hold_up_no_others(world, feeder):
    peer = world.peer()
    unreadable, good = feeder.configure(peer).store(2000, where="faulty"), feeder.store(20)
    write(feeder.backlog / "peer", feeder.lines(unreadable, "", "faulty") + feeder.lines(good, ""))
    feeder.fault("no-descriptors")
    feeder.start().wait_for(accepted=20, pending=2000)


@pytest.mark.parametrize("method, part", [("cnfs", "buffer"), ("tradspool", "articles"),
                                          ("timehash", "articles"), ("timecaf", "articles")])
def test_a_spool_that_is_not_ready(world, method, part):
    site, peer = world.site("site", start=False, method=method), world.peer()
    lines = site.fill(5, 500)
    (site.folder / part).rename(site.folder / "away")
    if part == "articles":
        make_folder(site.folder / part)  # as the mount point would be
    elif part == "buffer":
        write(site.folder / part, b"\0" * 100_000)  # innd has yet to initialise it
    feeder = world.feeder(site).configure(peer).start()
    feeder.send("".join(f"{line} peer\n" for line in lines))
    wait_for(lambda: len(peer.seen("CHECK")) >= 10)
    feeder.wait_for(pending=5, missing=0)
    (site.folder / "away").rename(site.folder / part)
    feeder.wait_for(accepted=5, missing=0)


def test_a_buffer_that_wraps_sends_nothing_under_a_wrong_id(world):
    peer = world.peer()
    source, feeder = world.channel(peer, method="cnfs", buffer_kb=4000)
    peer.wait_for(source.post_new(1))
    feeder.order("pause", "peer", "test")
    ids = []
    for lines in (600, 200, 900, 400):
        ids += source.post_new(150, b"Thirty bytes, more or less...\n" * lines)
    feeder.wait_for(pending=600)
    feeder.order("go", "peer")
    status = feeder.wait_for(pending=0)

    assert status["missing"] > 300 and status["missing"] + status["accepted"] == 601
    assert set(ids[-100:]) <= set(peer.articles)
    assert all(f"Message-ID: {i}\r\n".encode() in data for i, data in peer.transfers)


DAMAGE = {
    "cut": lambda lines: (lines[:-1] + [lines[-1][:25]], 1),
    "nuls": lambda lines: (lines[:10] + [b"\0" * 70000] + lines[10:] + [b"\0" * 4096], 0),
    "hole": lambda lines: (lines[:10] + [lines[10][:20] + b"\0" * 500] + lines[10:], 0),
    "junk": lambda lines: (lines[:9] + [random.Random(1).randbytes(99999) + b"\n"] + lines[9:], 0),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", ["peer.B.60000000", "peer.D.60000000", "peer.R",
                                  "journal.1-1.0000000000000000"])
def test_every_whole_line_of_a_damaged_file_is_sent(world, feeder, name, damage):
    peer = world.peer()
    ids = feeder.configure(peer).store(20)
    lines = feeder.lines(ids, "peer" if "journal" in name else "").encode().splitlines(True)
    parts, lost = DAMAGE[damage](lines)
    write(feeder.backlog / name, b"".join(parts))
    feeder.start()
    feeder.wait_for(accepted=20 - lost, pending=0)
    feeder.wait_for_log("damaged at byte")
    wait_for(lambda: not (feeder.backlog / name).exists())


@pytest.mark.parametrize("spoil", [
    lambda text: text[:len(text) // 2], lambda text: "\0" * len(text), lambda text: "",
    lambda text: text[:21] + text[21:].replace("1", "7").replace("0", "9")],
    ids=["cut", "nuls", "empty", "digits"])
def test_a_damaged_checkpoint_skips_nothing(world, spoil):
    def script(command):
        return SILENCE if command.verb == "CHECK" and len(peer.articles) >= 30 else None
    peer, feeder = world.pair(script, "max-queue-size: 5", up=False)
    ids = feeder.feed(100)
    feeder.wait_for(pending=100, pending_in_memory=0)
    peer.start()
    wait_for(lambda: read(feeder.backlog / "peer.R.checkpoint") and len(peer.articles) >= 30)
    ids += feeder.feed(20)
    feeder.wait_until_read()
    feeder.kill()
    for path in feeder.files("*.checkpoint"):
        write(path, spoil(read(path)))

    peer.script = lambda command: None
    feeder.start()
    peer.wait_for(ids)
    assert "checkpoint: is damaged" in feeder.log() or spoil("x" * 30) == ""


def test_a_backlog_past_four_gigabytes(world, release_programs):
    world.programs = release_programs
    peer, feeder = world.peer(), world.feeder()
    ids = feeder.configure(peer, each="max-queue-size: 2",
                           settings="shutdown-timeout: 0.2").store(40)
    path = write(feeder.backlog / "peer.B.60000000", feeder.lines(ids[:10], ""))
    os.truncate(path, 2**32 + 1000)
    append(path, "\n" + feeder.lines(ids[10:], ""))
    peer.script = lambda command: (
        f"438 {command.argument}" if command.argument in ids[:20] else
        SILENCE if command.verb == "CHECK" else None)
    feeder.start()
    feeder.wait_for(refused=20)
    feeder.terminate()
    assert int(read(feeder.backlog / "peer.R.checkpoint").splitlines()[1].split()[1]) > 2**32

    peer.script = lambda command: None
    feeder.start()
    feeder.wait_for(accepted=20, pending=0)
    assert set(peer.articles) == set(ids[20:])


@pytest.mark.parametrize("jump", [-10**8, 10**8])
def test_a_clock_that_jumps_strands_nothing(world, jump):
    peer, feeder = world.pair(lambda command: "431 No" if command.verb == "CHECK" else None,
                              "delay: 0.3\nmax-age: 10000d\ndefer-time: 2")
    ids = feeder.feed(5)
    wait_for(lambda: feeder.files("peer.D.*"))
    feeder.order("pause", "peer", "test")
    ids += feeder.feed(5)
    feeder.fault("clock", str(jump))
    ids += feeder.feed(5)
    feeder.finish()

    peer.script = lambda command: None
    feeder.start()
    ids += feeder.feed(5)
    feeder.fault("clock", str(-jump))
    feeder.order("go", "peer")
    peer.wait_for(ids)


def test_a_backlog_file_that_is_removed_does_not_swallow_later_entries(world):
    peer, feeder = world.pair(each="queue-only: true")
    feeder.feed(5)
    wait_for(lambda: feeder.files("peer.B.*"))[0].unlink()
    ids = feeder.feed(5)
    feeder.wait_for(received=10, pending=5, pending_in_memory=0)
    feeder.configure(peer).order("reload")
    peer.wait_for(ids)


def test_an_article_past_the_size_limit_is_dropped_unread(world):
    peer, feeder = world.pair()
    ids = feeder.store(2)
    os.truncate(feeder.path(ids[0]), 2**33)
    feeder.send(feeder.lines(ids))
    feeder.wait_for(dropped=1, accepted=1)
    assert "128 MB" in feeder.log()
