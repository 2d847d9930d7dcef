"""Batches that innfeed, nntplink, rebatch and innd leave behind."""

import os
import subprocess
import tempfile
from pathlib import Path

import pytest

from harness.base import give, make_folder, read, wait_for, write

DEAD_PID = 4194305  # past the largest that Linux gives


@pytest.fixture
def setup(world):
    site, peer = world.site("site", start=False), world.peer()
    site.set_newsfeeds(f"innfeed!:!*:Tc,Wnm*:{world.programs.bin}/outfeed\npeer:*:Tm:innfeed!")
    return site, peer, world.feeder(site).configure(peer)


def leave(feeder, path, peers=""):
    ids = feeder.store(3)
    write(path, feeder.lines(ids, peers))
    return ids


def let_a_scan_pass(site, peer, feeder):
    for path in (site.outgoing / "peer.1", feeder.backlog / "peer", site.outgoing / "peer.2"):
        peer.wait_for(leave(feeder, path))


@pytest.mark.parametrize("running", [False, True])
def test_every_kind_is_found_and_sent(setup, running):
    site, peer, feeder = setup
    if running:
        feeder.start()
    own = [feeder.backlog / name for name in ("peer.input", "peer.output", "peer")]
    own += [site.outgoing / name for name in (
        "peer.1234", f"{peer.address}.77", f"{peer.address}.rebatch", "peer",
        f"{peer.address}.{DEAD_PID}.tmp")]
    shared = [feeder.backlog / f"innfeed-dropped.A{DEAD_PID}", site.outgoing / "innfeed!"]
    write(feeder.backlog / "peer.lock", f"{DEAD_PID}\n")
    ids = [i for path in own for i in leave(feeder, path)]
    ids += [i for path in shared for i in leave(feeder, path, "peer")]
    if not running:
        feeder.start()
    feeder.wait_for(accepted=len(ids), pending=0, refused=0)
    wait_for(lambda: not list(site.outgoing.iterdir()) and not any(map(Path.exists, own + shared)))


def test_the_overflow_directory_and_another_file_system(world, setup):
    site, peer, feeder = setup
    with tempfile.TemporaryDirectory(dir="/dev/shm") as elsewhere:
        site.outgoing.rmdir()
        site.outgoing.symlink_to(give(Path(elsewhere)))
        ids = leave(feeder, site.outgoing / "innfeed!" / "togo", "peer")
        ids += leave(feeder, site.outgoing / "peer.12") + leave(feeder, site.outgoing / "peer")
        feeder.start()
        feeder.wait_for(accepted=9, pending=0)
        wait_for(lambda: not [path for path in Path(elsewhere).rglob("*") if path.is_file()])


def test_innfeeds_checkpoint_is_honoured(setup):
    site, peer, feeder = setup
    ids = feeder.store(6)
    lines = feeder.lines(ids, "").splitlines(keepends=True)
    offset = len("".join(lines[:4]))
    write(feeder.backlog / "peer.input", f"{offset:<{len(lines[0]) - 1}}\n" + "".join(lines[1:]))
    feeder.start()
    feeder.wait_for(accepted=2, pending=0)
    assert peer.arguments("CHECK") == ids[4:] and "damaged" not in feeder.log()


def test_layouts_without_ids_and_files_as_people_save_them(setup):
    site, peer, feeder = setup
    tokens = [line.split() for line in site.fill(5, 500)]
    lines = [tokens[0][0], f"  {tokens[1][0]}\t500 ", "",
             f"1700000000 {tokens[2][1]} {tokens[2][0]}",
             f"{tokens[3][0].lower()} {tokens[3][1]} other fields", " ".join(tokens[4])]
    write(site.outgoing / "PEER.rebatch", "\ufeff" + "\r\n".join(lines))
    feeder.start()
    peer.wait_for(message_id for _, message_id in tokens)
    assert "damaged" not in feeder.log()


def test_utf16_is_named_and_left(setup):
    site, peer, feeder = setup
    path = write(feeder.backlog / "peer", feeder.lines(feeder.store(2), "").encode("utf-16"))
    feeder.start().wait_for_log("UTF-16")
    assert path.exists()


def test_what_is_not_ours_or_still_written_is_left_alone(world, setup):
    site, peer, feeder = setup
    other = world.peer("other")
    feeder.configure(peer, other)
    site.set_newsfeeds(read(site.etc / "newsfeeds").partition("\n")[2] +
                       "other:*:Tf,Wnm:\nelse!:!*:Tc,Wnm*:/bin/innfeed\npeer.7:*:Tf,Wnm:")
    alive = world.spawn(["sleep", "600"])
    names = ["peer.link", f"{peer.address}.link", "peer2", "peer2.1", "peer.example.1", "peer.old",
             "peer.1x", f"peer.{alive.pid}.tmp", "other", "other.5", f"{other.address}.5", "else!",
             "peer.7", peer.address]
    paths = [site.outgoing / name for name in names]
    paths += [feeder.backlog / name for name in ("other.output", "other.input", "stranger.output",
                                                 f"innfeed-dropped.A{alive.pid:06}")]
    busy = [site.outgoing / "peer.99", site.outgoing / "innfeed!", feeder.backlog / "peer.output"]
    write(feeder.backlog / "other.lock", f"{alive.pid}\n")
    ids = {path: leave(feeder, path, "peer") for path in paths + busy}
    writers = [open(path, "a") for path in busy]
    feeder.start()
    let_a_scan_pass(site, peer, feeder)
    assert [path for path in paths + busy if not path.exists()] == []
    assert len(peer.articles) == 9 and not other.articles

    for writer in writers:
        writer.close()
    alive.kill()
    alive.wait()
    peer.wait_for(i for path in [*busy, paths[7], paths[-1]] for i in ids[path])
    other.wait_for(ids[feeder.backlog / "other.output"])


def test_a_lock_from_before_a_reboot_is_no_lock(setup):
    site, peer, feeder = setup
    ids = leave(feeder, feeder.backlog / "peer.output")
    os.utime(write(feeder.backlog / "peer.lock", f"{os.getpid()}\n"), (10**9, 10**9))
    feeder.start()
    peer.wait_for(ids)


def test_status_counts_them(setup):
    site, peer, feeder = setup
    peer.close()
    leave(feeder, feeder.backlog / "peer.output")
    assert feeder.status()["pending"] == 3
    leave(feeder, site.outgoing / "peer.rebatch")
    feeder.start()
    assert feeder.status()["pending"] == 6


def test_what_innd_spools_while_it_cannot_write_to_the_channel(world):
    peer = world.peer()
    source = world.site("source", start=False)
    feeder = world.feeder(source).configure(peer)
    deaf = write(make_folder(world.folder / "deaf") / "outfeed",
                 "#!/bin/sh\nexec <&-\necho deaf >&2\nexec sleep 600\n")
    deaf.chmod(0o755)
    source.set_newsfeeds(f"innfeed!:!*:Tc,Wnm*:{deaf}\npeer:test.*:Tm:innfeed!")
    source.start()
    wait_for(lambda: "deaf" in source.logs())
    ids = source.post_new(20)
    wait_for(lambda: (source.outgoing / "innfeed!").exists())

    feeder.start(stdin=subprocess.PIPE)  # it finds the file open, and has innd let go
    peer.wait_for(ids)


def test_files_being_read_under_two_spellings_are_both_sent(world, feeder):
    peer = world.peer()
    ids = feeder.configure(peer).store(6)
    write(feeder.backlog / "PEER.R", feeder.lines(ids[:3], ""))
    write(feeder.backlog / "peer.R", feeder.lines(ids[3:], ""))
    for name in "PEER", "peer":
        write(feeder.backlog / f"{name}.R.checkpoint", "")
    feeder.start()
    peer.wait_for(ids)
    wait_for(lambda: not list(feeder.backlog.glob("*.R*")))
