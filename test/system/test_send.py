"""outfeed --send, and the way from nntpsend."""

import os
import pty
import signal
import subprocess

import pytest

from harness.base import PORT, read, wait_for, write
from harness.peer import SILENCE


def batch_of(feeder, ids):
    feeder.place = []
    return write(feeder.folder / "batch", feeder.lines(ids, ""))


def test_between_real_innds_with_passwd_nntp(world):
    source, target = world.site("source", method="cnfs"), world.site("peer",
                                                                     incoming="password: secret")
    source.set_newsfeeds("site:test.*:Tf,Wnm:")
    source.ctlinnd("reload", "newsfeeds", "test")
    source.post_new(100)
    batch = (source.outgoing / "site").rename(source.outgoing / "site=n")
    source.ctlinnd("flush", "site")
    feeder, lines = world.feeder(source), read(batch)

    result = feeder.run("--send", "site=n", f"{target.address}:{PORT}")
    assert result.returncode == 1 and read(batch) == lines and "left 100" in result.stdout
    write(source.etc / "passwd.nntp", f"# A comment\r\n{target.address}:me:secret\r\n")
    result = feeder.run("--send", batch, f"{target.address}:{PORT}")
    assert result.returncode == 0 and "accepted 100" in result.stdout, result
    assert target.count() == 100 and not list(source.outgoing.glob("*site=n*"))
    assert "secret" not in result.stdout + result.stderr


def test_the_peers_entry_is_used(world, feeder):
    peer, ids = world.peer(), feeder.store(5)
    feeder.configure(peer, each="streaming: false")
    assert feeder.run("-c", feeder.config, "--send", batch_of(feeder, ids), "peer").returncode == 0
    assert sorted(peer.arguments("IHAVE")) == sorted(ids)


@pytest.mark.parametrize("end", ["time", "term", "kill"])
def test_what_is_unsent_stays_in_the_file(world, feeder, end):
    ids = feeder.store(40)
    peer = world.peer(script=lambda command: SILENCE if command.argument in ids[25:] and
                      command.verb == "IHAVE" else None)
    batch = batch_of(feeder, ids)
    arguments = ["--set", "streaming=false", "--set", "max-connections=1", "--set",
                 "shutdown-timeout=0.2", "--send", batch, f"{peer.address}:{PORT}"]
    feeder.spawn(feeder.command(*arguments, *["--time-limit", "5"] * (end == "time")),
                 subprocess.DEVNULL)
    peer.wait_for(ids[:25])
    wait_for(lambda: ids[25] in peer.arguments("IHAVE"))
    if end != "time":
        assert "another outfeed" in feeder.run(*arguments).stderr
        feeder.signal(signal.SIGTERM if end == "term" else signal.SIGKILL)
    assert feeder.process.wait(60) != 0
    assert sorted(read(batch).split()[1::2]) == sorted(ids if end == "kill" else ids[25:])

    peer.script = lambda command: None
    assert feeder.run(*arguments).returncode == 0 and set(peer.articles) == set(ids)


@pytest.mark.parametrize("how", ["--send", "-x"])
def test_progress_is_shown_on_a_terminal(world, feeder, how):
    peer, ids = world.peer(), feeder.store(300, b"x" * 1000 + b"\n")
    feeder.configure(peer, each="max-rate: 150k")
    batch = write(feeder.backlog / "peer", feeder.lines(ids, ""))
    ours, theirs = pty.openpty()
    world.spawn(feeder.command(*([how, batch, "peer"] if how == "--send" else [how])), user="news",
                env=feeder.environment, stdin=subprocess.DEVNULL, stdout=theirs, stderr=theirs)
    os.close(theirs)
    shown = b""
    while b" left" not in shown.partition(b"of 300")[2]:
        shown += os.read(ours, 4096)
    peer.wait_for(ids)
    os.close(ours)


def test_nntpsends_leftovers_are_sent(world):
    site, peer = world.site("site", start=False), world.peer()
    feeder = world.feeder(site).configure(peer)
    ids = feeder.store(6)
    write(site.outgoing / "peer.work", feeder.lines(ids[:3], ""))
    write(site.outgoing / "peer=n", feeder.lines(ids[3:], ""))
    feeder.start()
    peer.wait_for(ids)
