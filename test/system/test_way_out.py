"""The way out of a fault never needs what the fault has taken away, and nothing that is stuck
holds what another process needs."""

import signal
import time

import pytest

from harness.articles import new_ids
from harness.base import append, kill, make_folder, read, wait_for, write

STRICT = "backlog-feed-first: true\nmax-connections: 1"


def backlog_bytes(feeder):
    return sum(path.stat().st_size for path in feeder.files("peer.[BDR]*"))


def backlog_lines(ids, arrived):
    return "".join(f"/no/file {message_id} t={int(arrived * 1000)}\n" for message_id in ids)


def pending_ids(feeder):
    return feeder.order("export", "peer").split()[1::2]


def flush(feeder):
    """As innd does: the next process starts, and then the input of the last one ends."""
    old_input, old = feeder.input, feeder.process
    feeder.start()
    old_input.close()
    return old


def stuck_at_a_full_disk(world, each=""):
    """A worker that cannot end, for want of room for 20 entries, and its successor."""
    peer, feeder = world.pair(up=False, each=each)
    ids = feeder.feed(3000)
    feeder.wait_for(pending=3000, pending_in_memory=0)
    feeder.fault("full")
    ids += feeder.feed(20)
    feeder.wait_for(pending=3020)
    old = flush(feeder)
    feeder.wait_for_log("cannot stop before")
    return peer, feeder, ids, old


@pytest.mark.parametrize("each", ["", STRICT], ids=["usual", "strict"])
def test_a_flush_on_a_full_disk_does_not_stop_the_sending(world, each):
    peer, feeder, ids, old = stuck_at_a_full_disk(world, each)
    peer.start().wait_for(ids)
    assert old.wait(60) == 0 and (not each or list(peer.articles) == ids)
    wait_for(lambda: not feeder.files("peer.[BDR]*"))


def test_the_successor_can_then_drop_the_backlog(world):
    peer, feeder, ids, old = stuck_at_a_full_disk(world)
    assert wait_for(lambda: feeder.ask("-f", "drop", "peer").get("dropped")) == 3000
    assert backlog_bytes(feeder) == 0


@pytest.mark.parametrize("runs", [True, False], ids=["daemon", "offline"])
@pytest.mark.parametrize("each", ["", STRICT], ids=["usual", "strict"])
def test_a_drop_by_age_frees_a_full_disk(world, feeder, each, runs):
    feeder.configure(world.peer(start=False), each=each)
    old, new = new_ids(16000), new_ids(4000)
    lines = [backlog_lines(part, time.time() - age)
             for part, age in ((old[:8000], 9000), (new[:2000], 5), (old[8000:], 9000),
                               (new[2000:], 5))]
    write(feeder.backlog / "peer.B.60000000", "".join(lines))
    if runs:
        feeder.start().wait_for(pending=20000)
    feeder.fault("full")
    assert feeder.ask("-f", "drop", "peer", "--older-than", "1h")["dropped"] == 16000
    assert pending_ids(feeder) == new and backlog_bytes(feeder) == len(lines[1] + lines[3])


def test_a_drop_changes_a_batch_that_another_user_has_left(world):
    peer, feeder = world.pair(up=False)
    ids = feeder.store(3)
    (feeder.folder / "batch").write_text(feeder.lines(ids, ""))
    (feeder.folder / "batch").rename(feeder.backlog / "peer")
    feeder.wait_for(pending=3)
    feeder.order("drop", "peer", ids[1])
    assert pending_ids(feeder) == [ids[0], ids[2]]


def test_a_limit_frees_one_large_file_on_a_full_disk(world, feeder):
    feeder.configure(world.peer(start=False), each="backlog-limit: 100k")
    ids = new_ids(20000)
    write(feeder.backlog / "peer.B.60000000", backlog_lines(ids, time.time()))
    feeder.fault("full")
    feeder.start()
    wait_for(lambda: feeder.status()["dropped"] and 0 < backlog_bytes(feeder) < 120_000)
    left = wait_for(lambda: feeder.status()["pending"] + feeder.status()["dropped"] == 20000 and
                    pending_ids(feeder))
    assert len(left) > 1500 and left == ids[-len(left):]


def test_a_deferred_entry_that_cannot_be_saved_holds_up_no_other_file(world, feeder):
    first, second = feeder.store(200), feeder.store(200)
    peer = world.peer(script=lambda command: command.argument == first[5] and f"431 {first[5]}")
    write(feeder.backlog / "peer.B.60000000", feeder.lines(first, ""))
    write(feeder.backlog / "peer.B.60000001", feeder.lines(second, ""))
    feeder.configure(peer).fault("full")
    feeder.start()
    peer.wait_for(second)
    peer.script = lambda command: None
    feeder.wait_for(accepted=400, pending=0)


@pytest.mark.parametrize("end", ["flush", "kill"])
def test_a_drop_that_is_cut_short_keeps_strict_order(world, feeder, end):
    feeder.configure(world.peer(start=False), each=STRICT)
    ids = new_ids(60000)
    for part in range(3):
        write(feeder.backlog / f"peer.B.6000000{part}",
              backlog_lines(ids[part * 20000:][:20000], time.time()))
    feeder.start().wait_for(pending=60000)
    doomed = [ids[5], ids[40005], ids[-5]]
    world.spawn(feeder.command("drop", "peer", *doomed, program="ctloutfeed"),
                env=feeder.environment)
    wait_for(lambda: all(ids[5] not in read(path)[:1000] for path in feeder.files("peer.[BR]*")))
    flush(feeder).wait(60) if end == "flush" else feeder.kill()
    assert ([i for i in pending_ids(feeder) if i not in doomed] ==
            [i for i in ids if i not in doomed])


@pytest.mark.long
def test_a_worker_that_hangs_after_a_flush_is_shown_and_replaced(world):
    world.expects_crashes = True
    peer, feeder = world.pair(up=False, each=STRICT)
    ids = feeder.feed(50)
    feeder.wait_for(pending=50, pending_in_memory=0)
    kill(feeder.worker(), signal.SIGSTOP)
    flush(feeder)
    ids += feeder.feed(50)
    peer.start()
    wait_for(lambda: "has not ended" in feeder.ctl("health").stdout)
    peer.wait_for(ids)
    assert list(peer.articles) == ids


@pytest.mark.parametrize("mode", [0o555, 0])
def test_pause_and_order_hold_in_a_refuge(world, mode):
    usual, paused = world.peer("usual"), world.peer("paused")
    strict = world.peer("strict", start=False)
    feeder = world.feeder(world.site("site", start=False))
    feeder.configure(usual, paused, strict.peer_entry(STRICT)).start().order("pause", "paused", "x")
    before = feeder.feed(20, "strict")
    feeder.wait_for("strict", pending=20)
    feeder.finish()
    (feeder.backlog / "outfeed.claims").chmod(0)
    feeder.backlog.chmod(mode)

    strict.start()
    after = feeder.start().feed(20, "usual paused strict")
    usual.wait_for(after)
    feeder.wait_for("paused", state="paused", pending=20)
    assert "cannot be used" in feeder.wait_for("strict", state="waiting", pending=20)["reason"]
    feeder.backlog.chmod(0o755)
    (feeder.backlog / "outfeed.claims").chmod(0o644)
    strict.wait_for(after)
    feeder.wait_for("paused", state="paused", pending=20)
    assert list(strict.articles) == before + after and not paused.seen("CHECK")


@pytest.mark.parametrize("follows", [True, False], ids=["file", "channel"])
def test_kills_while_syncs_fail_make_no_copies(world, feeder, follows):
    world.expects_crashes = True
    peer, path = world.peer(start=False), feeder.folder / "feed"
    ids = feeder.configure(peer).store(1000)
    feeder.fault("bad-sync")
    append(path, feeder.lines(ids))
    feeder.start(*["--follow-file", path] * follows)
    if not follows:
        feeder.send(feeder.lines(ids))
        feeder.wait_until_read()
    for _ in range(5):
        wait_for(lambda: feeder.status().get("pending", 0) >= 1000)
        worker = feeder.worker()
        kill(worker)
        wait_for(lambda: feeder.daemon().get("worker_pid", worker) != worker)
    files = [*feeder.files("peer.*"), *feeder.files("journal.*")]
    assert sum(read(file).count("@outfeed.test>") for file in files) <= 2000
    feeder.fault("bad-sync", None)
    peer.start().wait_for(ids)


def test_a_file_system_with_no_locks_is_named(world):
    peer, feeder = world.peer(), world.feeder(world.site("site", start=False))
    make_folder(feeder.backlog)
    feeder.configure(peer).fault("no-locks")
    check = feeder.run("-C")
    assert check.returncode == 1 and f"cannot lock files in {feeder.backlog}" in check.stderr
    peer.wait_for(feeder.start().feed(5))
    assert "cannot lock" in feeder.daemon()["refuge"]


@pytest.mark.long
def test_a_slow_greeting_gets_response_timeout(world):
    peer, feeder = world.pair(lambda command: command.verb == "GREETING" and time.sleep(32))
    peer.wait_for(feeder.feed(1), timeout=90)
