"""Lines on stdin, and articles in files."""

import os
import random
import signal
import subprocess

import pytest

from harness.articles import article, new_ids, to_wire
from harness.base import append, read, wait_for, write

TOKEN = "@0301" + "41" * 16 + "@"


@pytest.mark.parametrize("kind", ["pipe", "file"])
def test_a_pipe_or_a_file_as_people_save_it(world, feeder, kind):
    peer = world.peer()
    ids = feeder.configure(peer).store(3000)
    text = "\xef\xbb\xbf" + feeder.lines(ids, " PEER\t").replace("\n", " \r\n").rstrip()
    if kind == "pipe":
        result = feeder.run("--set", "shutdown-timeout=100", input=text)
    else:
        with open(write(feeder.folder / "lines", text.encode("latin-1"))) as file:
            result = feeder.run("--set", "shutdown-timeout=100", stdin=file)
    assert result.returncode == 0 and "malformed" not in result.stderr
    assert set(peer.articles) == set(ids)


def test_files_in_native_and_wire_format(world):
    peer, feeder = world.pair()
    body = b".dot\n.\n..\nbare\rreturn\n\xff\x00end"
    ids = new_ids(4)
    natives = [article(message_id, body) for message_id in ids]
    crlf = natives[2].replace(b"\n", b"\r\n")
    smuggled = to_wire(article(ids[3])) + b"QUIT\r\n.\r\n"
    for message_id, content in zip(ids, [natives[0], to_wire(natives[1] + b"\n"), crlf, smuggled]):
        write(feeder.path(message_id), content)
    feeder.send(feeder.lines(ids))
    peer.wait_for(ids)
    assert [peer.articles[i] for i in ids[:3]] == [to_wire(text + b"\n") for text in natives[:3]]
    assert peer.articles[ids[3]].endswith(b"\r\n..\r\nQUIT\r\n..\r\n.\r\n")
    assert not peer.seen("QUIT")


def test_relative_paths_start_at_the_spool_and_missing_ones_are_logged(world, feeder):
    peer = world.peer()
    here, gone = feeder.configure(peer).store(2)
    feeder.path(gone).unlink()
    feeder.start("-a", feeder.folder / "files", "-m", "-M")
    feeder.send("".join(f"{feeder.path(i).name} {i} peer\n" for i in (here, gone)))
    feeder.wait_for(accepted=1, missing=1)
    assert f"peer article missing: {gone}" in feeder.log()


BAD_LINES = {
    "blank": b"\n", "blanks": b" \t\r\n", "nuls": b"\0" * 5000 + b"\n", "token": b"@0301\n",
    "half": TOKEN.encode() + b" <half@a\n", "no peer": TOKEN.encode() + b" <a@b>\n",
    "junk": random.Random(1).randbytes(3000).replace(b"\n", b"") + b"\n",
    "3 MB": b"x" * 3_000_000 + b"\n", "long id": b"/a <" + b"i" * 300 + b"@b> peer\n",
    "control": b"/a <a\x1b[2J@b> peer\n",
    "escape": b"/a <a@b> ../evil\n", "absolute": b"/a <a@b> /tmp/evil\n",
    "crowd": b"/a <a@b>" + b"".join(b" p%d" % number for number in range(5000)) + b"\n",
}


@pytest.mark.parametrize("name", BAD_LINES)
def test_a_malformed_line_is_counted_and_passed_over(world, name):
    peer, feeder = world.pair()
    ids = feeder.feed(1)
    feeder.send(BAD_LINES[name])
    peer.wait_for(ids + feeder.feed(1))
    status = feeder.ask("status")
    assert status["daemon"]["malformed"] == 1
    assert [(entry["name"], entry["received"]) for entry in status["peers"]] == [("peer", 2)]
    assert "stdin: passing over a malformed line" in feeder.log() and "\x1b" not in feeder.log()
    assert not list(world.folder.glob("**/evil*"))


def test_no_id_can_inject_a_command(world):
    peer, feeder = world.pair()
    feeder.send(b"/a <a@b>\rQUIT\r<c@d> peer\n/a <a\0QUIT@b> peer\n")
    peer.wait_for(feeder.feed(1))
    assert not peer.seen("QUIT") and len(peer.sessions) == 1
    assert all("QUIT" not in argument for argument in peer.arguments("CHECK"))


@pytest.mark.parametrize("junk", [b"\0" * 100, b"\0" * 3_000_000, b"x" * 3_000_000,
                                  TOKEN.encode() + b" <half@a", TOKEN.encode() + b" <a@b> pe"],
                         ids=["nuls", "many nuls", "overlong", "half an id", "half a peer"])
def test_a_whole_line_straight_after_junk_is_sent(world, junk):
    site = world.site("site", start=False)
    lines = site.fill(1, 500)
    peer = world.peer()
    feeder = world.feeder(site).configure(peer).start()
    feeder.send(junk + f"{lines[0]} peer\n".encode())
    feeder.wait_for(accepted=1, received=1)
    assert feeder.daemon()["malformed"] == 1


def test_memory_stays_flat_under_junk(world, release_programs):
    world.programs = release_programs
    peer, feeder = world.pair()
    for _ in range(40):
        feeder.send(b"x" * 3_000_000 + b"\n" + b"short junk\n" * 5000)
    peer.wait_for(feeder.feed(1))
    assert feeder.peak_memory_mb() < 12 and len(feeder.log()) < 5000


def test_a_line_that_trickles_in_survives_the_worker(world):
    world.expects_crashes = True
    peer, feeder = world.pair()
    ids = feeder.store(2)
    line = feeder.lines(ids[:1])
    feeder.send(line[:30])
    wait_for(lambda: feeder.files("piece.*"))
    feeder.send(line[30:])
    peer.wait_for(ids[:1])
    wait_for(lambda: not feeder.files("piece.*"))

    line = feeder.lines(ids[1:])
    feeder.send(line[:-10])
    wait_for(lambda: feeder.files("piece.*"))
    os.kill(feeder.worker(), signal.SIGKILL)
    feeder.send(line[-10:])
    peer.wait_for(ids)


def test_a_command_as_input(world, feeder):
    peer = world.peer()
    ids = feeder.configure(peer).store(5)
    lines = write(feeder.folder / "lines", feeder.lines(ids))
    assert feeder.run("-s", f"sort {lines}").returncode == 0
    assert set(peer.articles) == set(ids)


def test_dynamic_peers_keep_their_first_article(world, feeder):
    peer = world.peer()
    left = feeder.store(2)
    write(feeder.backlog / f"{peer.address}.output", feeder.lines(left, ""))
    feeder.configure(settings=f"port-number: {peer.port}").start("-y")
    peer.wait_for(left)
    other = world.peer()
    other.wait_for(feeder.feed(3, other.address))
    feeder.order("reload")
    peer.wait_for(feeder.feed(1, peer.address))
    assert len(peer.sessions) == 1


@pytest.mark.parametrize("by_key", [False, True])
def test_a_funnel_file_is_followed_and_reopened(world, feeder, by_key):
    peer = world.peer()
    funnel = feeder.backlog / "funnel"
    feeder.configure(peer, settings="input-file: funnel" if by_key else "")
    sent, *ids = feeder.store(10)
    first = feeder.lines([sent])
    write(funnel, f"{2 * len(first):<{len(first) - 1}}\n" + first + feeder.lines(ids[:3]))
    feeder.start(*[] if by_key else ["funnel"], stdin=subprocess.DEVNULL)
    peer.wait_for(ids[:3])

    with open(funnel, "a") as old:
        funnel.unlink()
        old.write(feeder.lines(ids[3:6]))
    append(funnel, feeder.lines(ids[6:]))
    feeder.signal(signal.SIGALRM)
    peer.wait_for(ids)
    feeder.terminate()
    assert sent not in peer.arguments("CHECK") and read(funnel) == feeder.lines(ids[6:])
