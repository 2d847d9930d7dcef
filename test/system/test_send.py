"""outfeed --send, and the way from nntpsend."""

import os
import pty
import signal
import subprocess

import pytest

from harness.articles import article, new_ids
from harness.base import PORT, append, make_folder, read, wait_for, write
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


def send(feeder, batch, peer, *options, **more):
    feeder.place = []
    return feeder.run(*options, "--send", batch, f"{peer.address}:{PORT}", **more)


@pytest.mark.parametrize("start", ["", "From poster Sat Dec 19 12:00:00 2026\n", "#! rnews 200\n",
                                   "\ufeff\r\nSubject: First\r\n"],
                         ids=["article", "mbox", "rnews", "saved"])
def test_a_file_of_articles_is_left_alone(world, feeder, start):
    peer, content = world.peer(), start.encode() + article(new_ids(1)[0], b"See /etc/passwd\n")
    batch = write(feeder.folder / "batch", content)
    result = send(feeder, batch, peer)
    assert result.returncode == 1 and "rnews" in result.stderr and batch.read_bytes() == content
    assert not peer.sessions

    dropped_in = write(feeder.backlog / "peer", content)
    feeder.place = ["-c", str(feeder.config), "-b", str(feeder.backlog)]
    feeder.configure(peer).start().wait_for_log("rnews")
    assert dropped_in.read_bytes() == content


@pytest.mark.parametrize("command, is_in_place", [
    ("find .", True), ("find . -type f", False), ("find $PWD -type f", False), ("ls", True),
    ("find . -type f | sed 's/^..//; s/$/\\r/'", True)])
def test_a_list_of_files_as_people_make_it(world, command, is_in_place):
    site, peer = world.site("site", start=False), world.peer()
    feeder = world.feeder(site)
    names = ["1", "2", "a blank", "caf\u00e9 50%", "mail@"] + ["in two/3"] * (command != "ls")
    ids, archive = new_ids(len(names)), feeder.folder / "archive"
    for name, message_id in zip(names, ids):
        write(archive / name, article(message_id))
    listed = subprocess.run(command, shell=True, cwd=archive, capture_output=True).stdout
    batch = write((feeder.folder if is_in_place else archive) / "list", listed)
    feeder.folder = archive if is_in_place else site.folder
    result = send(feeder, batch, peer)
    assert result.returncode == 0 and set(peer.articles) == set(ids) and not batch.exists(), result


def test_a_file_is_missing_only_where_its_directory_is_there(world, feeder):
    peer, ids = world.peer(), feeder.store(2)
    feeder.path(ids[1]).unlink()
    rest = b"./elsewhere/1\r\n/no/such dir/2\n  caf\xe9,odd \0\0 bytes\n"
    batch = write(feeder.folder / "batch", feeder.lines(ids, "").encode() + rest)
    result = send(feeder, batch, peer)
    assert result.returncode == 1 and "accepted 1" in result.stdout and "missing 1" in result.stdout
    assert batch.read_bytes() == rest and "./elsewhere/1" in result.stderr


def test_what_is_left_keeps_its_order_and_its_words(world, feeder):
    ids = feeder.store(60)
    peer = world.peer(script=lambda command: command.argument in ids[::3] and "431 Not now")
    lines = [f"{feeder.path(i)} 1797681600 {i}  12\r\n" for i in ids]
    batch = write(feeder.folder / "batch", "".join(lines))
    batch.chmod(0o600)
    result = send(feeder, batch, peer, "--time-limit", "3", "--set", "defer-time=0.2")
    assert batch.read_bytes().decode() == "".join(lines[::3])
    assert batch.stat().st_mode & 0o777 == 0o600
    assert "the time is up" in result.stderr and "Not now" in result.stderr
    assert peer.arguments("TAKETHIS") == [i for i in ids if i not in ids[::3]]


def test_the_time_limit_does_not_hide_the_cause(world, feeder):
    peer = world.peer(script=lambda command: "400 Closed for the night")
    result = send(feeder, batch_of(feeder, feeder.store(1)), peer, "--time-limit", "2", "--set",
                  "initial-reconnect-time=1h", "--set", "max-reconnect-time=1h")
    assert "the time is up" in result.stderr and "Closed for the night" in result.stderr


@pytest.mark.parametrize("is_still_open", [False, True])
def test_lines_that_are_added_meanwhile_stay(world, feeder, is_still_open):
    old, new, writers = feeder.store(3), feeder.store(1), []
    batch = batch_of(feeder, old)

    def add_line(command):
        if command.verb == "GREETING" and not writers:
            append(batch, feeder.lines(new, ""))
            writers.append(open(batch, "a") if is_still_open else None)

    assert send(feeder, batch, world.peer(script=add_line)).returncode == 1
    assert read(batch).split()[1::2] == old * is_still_open + new


def test_an_archive_that_is_too_old_stops_early_with_the_reason(world, feeder):
    target, ids = world.site("peer"), new_ids(1000)
    target.ctlinnd("param", "c", "10")
    make_folder(feeder.folder / "files")
    for message_id in ids:
        feeder.path(message_id).write_bytes(article(message_id).replace(
            b"Date: ", b"Date: Mon, 1 Jan 2001 00:00:00 +0000\nX-Was: "))
    batch = batch_of(feeder, ids)
    result = send(feeder, batch, target)
    left = read(batch).split()[1::2]
    assert result.returncode == 1 and len(left) > 900 and left == ids[-len(left):]
    assert "Too old" in result.stderr and "ctlinnd param c 0" in result.stderr

    target.ctlinnd("param", "c", "0")
    assert send(feeder, batch, target).returncode == 0 and target.count() == len(left)


def test_a_new_server_gets_them_in_order(world, feeder):
    target, ids = world.site("peer", method="cnfs"), feeder.store(5000)
    assert send(feeder, batch_of(feeder, ids), target).returncode == 0
    assert target.arrivals() == ids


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
