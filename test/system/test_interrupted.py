"""Each command that changes files is made to fail, and is killed, at each change in turn. It is
then run again, and every entry must still be somewhere."""

import itertools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from harness.base import NEWS, PORT, give, make_folder, read, wait_for, write

pytestmark = pytest.mark.long

SCOPE = "/spool"  # so that logs, pid files and sockets are left alone
ONCE = ["fail", "kill"]
ALL_WAYS = [*ONCE, "last"]


@pytest.fixture
def site(world):
    """Its pathoutgoing is below its spool, so that the trips reach it."""
    site = world.site("site", start=False)
    conf = site.etc / "inn.conf"
    write(conf, read(conf).replace(str(site.outgoing), str(site.folder / "spool/outgoing")))
    site.outgoing = make_folder(site.folder / "spool/outgoing")
    return site


@pytest.fixture
def feeder(world, site):
    feeder = world.feeder(site)
    feeder.environment["FAULT_SCOPE"] = SCOPE
    return feeder


def copy(source, target):
    shutil.rmtree(target, ignore_errors=True)
    subprocess.run(["cp", "-aT", source, target], check=True)


def interruptions(feeder, how, attempt, *folders, least):
    """Calls `attempt` with a trip at the first change, the second and so on, each time from the
    same files. Yields what it returns, and ends with a run that nothing interrupts."""
    folders = [feeder.site.folder / "spool", *folders]
    for number, folder in enumerate(folders):
        copy(folder, feeder.folder / f"saved{number}")
    for change in itertools.count(1):
        feeder.fault("tripped", None)
        feeder.fault("changes")
        feeder.fault("trip", f"{change} {how}")
        result = attempt()
        feeder.fault("trip", None)
        if not (feeder.faults / "tripped").exists():
            assert change > least
            yield result
            return
        feeder.fault("changes", None)
        yield result
        for number, folder in enumerate(folders):
            copy(feeder.folder / f"saved{number}", folder)


def assert_synced_before_removal(feeder, is_original, is_copy):
    """A kill loses nothing that is unsynced, so the order of the changes must show this."""
    unsynced, removed = set(), 0
    for verb, path, new_path in (line.split("\t")
                                 for line in read(feeder.faults / "changes").splitlines()):
        if verb == "write" and is_copy(path):
            unsynced.add(path)
        elif verb == "sync":
            unsynced.discard(os.path.realpath(path))
        elif verb == "remove" and is_original(path) or verb == "rename" and is_original(new_path):
            assert not unsynced, f"{verb} of {path}"
            removed += 1
        elif verb == "rename" and is_copy(path):
            assert os.path.realpath(path) not in unsynced
            unsynced.add(os.path.realpath(Path(new_path).parent))
    assert removed > 0


def ids_in(*paths):
    return {word for path in paths for word in read(path).split() if word.startswith("<")}


def pending(feeder, peer):
    return {entry["id"] for entry in feeder.look("queue", peer)["entries"]}


def leave_backlog(feeder, directory):
    """What a killed daemon leaves for the peers far and near. Returns the ids owed to both."""
    ids = feeder.store(9)
    make_folder(directory)
    write(directory / "outfeed.claims", "")
    for peer in "far", "near":
        write(directory / f"{peer}.R", feeder.lines(ids[:3], ""))
        write(directory / f"{peer}.B.5db93971", feeder.lines(ids[3:5], ""))
    write(directory / "journal.0659ba1f000000-77.0000000000000000",
          feeder.lines(ids[5:7], "far near"))
    write(directory / "journal.0659ba1f000000-77.0000000000001000",
          feeder.lines(ids[7:], "far near"))
    write(directory / "journal.0659ba1f000000-77.checkpoint", "")
    return set(ids)


HELD = ["peer far {\nqueue-only: true\n}\n", "peer near {\nqueue-only: true\n}\n"]


@pytest.mark.parametrize("how", ALL_WAYS)
def test_handback(site, feeder, how):
    feeder.configure(*HELD)
    owed = leave_backlog(feeder, site.backlog) | leave_backlog(feeder, Path(f"{site.backlog}-half"))
    unread, by_hand = feeder.store(2), feeder.store(2)
    write(site.outgoing / "half", feeder.lines(unread, "far near"))
    write(site.backlog / "far", feeder.lines(by_hand, ""))  # which is in the way

    for first in interruptions(feeder, how, lambda: feeder.ctl("handback"), least=20):
        if (feeder.faults / "changes").exists():
            assert_synced_before_removal(feeder, lambda path: ".handback" not in path and
                                         Path(path).name not in ("far", "near") and
                                         ".B.fff" not in path, lambda path: ".handback" in path)
        if first.returncode != 0:
            feeder.order("handback")
        assert ids_in(site.backlog / "far") == {*owed, *unread, *by_hand}
        assert ids_in(site.backlog / "near") == {*owed, *unread}
        others = [path for path in site.folder.glob("spool/*/*")
                  if path.name not in ("far", "near")]
        assert ids_in(*others) == set(), others


@pytest.mark.parametrize("how", ONCE)
@pytest.mark.parametrize("ending", ["removed", "rewritten"])
def test_send(world, site, feeder, how, ending):
    peer, ids = world.peer(), feeder.store(6)
    rest = "odd,line\n" if ending == "rewritten" else ""
    batch = write(site.outgoing / "batch", feeder.lines(ids, "") + rest)

    def send():
        return feeder.run("--send", batch, f"{peer.address}:{PORT}")

    for _ in interruptions(feeder, how, send, least=8):
        if (feeder.faults / "changes").exists():
            assert_synced_before_removal(feeder, lambda path: path == str(batch),
                                         lambda path: path.endswith(".rest"))
        assert ids_in(batch) | set(peer.articles) == set(ids) and read(batch).endswith(rest)
        send()
        assert set(peer.articles) == set(ids) and read(batch) == rest
        assert batch.exists() == bool(rest)
        peer.articles.clear()


@pytest.mark.parametrize("how", ONCE)
@pytest.mark.parametrize("what", ["some", "all"])
def test_drop(site, feeder, how, what):
    feeder.configure(*HELD)
    owed = leave_backlog(feeder, site.backlog)
    doomed = sorted(owed)[::2] if what == "some" else []
    kept = owed - set(doomed) if doomed else set()

    def drop():
        return feeder.ctl("-f", "drop", "far", *doomed)

    for first in interruptions(feeder, how, drop, least=10):
        assert pending(feeder, "far") >= kept
        if first.returncode != 0:
            drop()
        assert pending(feeder, "far") == kept and pending(feeder, "near") == owed, first


@pytest.mark.parametrize("how", ALL_WAYS)
def test_export(site, feeder, how):
    owed = leave_backlog(feeder.configure(*HELD), site.backlog)
    batch = site.outgoing / "exported"
    for first in interruptions(feeder, how, lambda: feeder.ctl("export", "far", batch), least=3):
        assert (first.returncode != 0) == (feeder.faults / "tripped").exists()
        if first.returncode != 0:
            feeder.order("export", "far", batch)
        assert ids_in(batch) == pending(feeder, "far") == owed


@pytest.mark.parametrize("how", ALL_WAYS)
@pytest.mark.parametrize("command", ["refeed", "resend"])
def test_refeed_and_resend(site, feeder, how, command):
    stored = site.start().post_new(5)
    site.stop()
    owed = leave_backlog(feeder.configure(*HELD), site.backlog)
    words = [command, "far", *stored * (command == "resend")]
    for first in interruptions(feeder, how, lambda: feeder.ctl(*words), least=3):
        assert (first.returncode != 0) == (feeder.faults / "tripped").exists()
        if first.returncode != 0:
            feeder.order(*words)
        assert pending(feeder, "far") == {*owed, *stored} and pending(feeder, "near") == owed


def fill_refuge(site, feeder):
    """A channel whose directory cannot be made keeps its input in a refuge."""
    write(site.backlog, "in the way")
    ids = feeder.start().feed(5, "far near")
    feeder.wait_for("near", pending=5, pending_in_memory=0)
    ids += feeder.feed(3, "far near")
    feeder.wait_until_read()
    feeder.kill()
    site.backlog.unlink()
    return site.outgoing / "outfeed.refuge", set(ids)


@pytest.mark.parametrize("how", ONCE)
@pytest.mark.parametrize("disk", ["same", "other"])
@pytest.mark.parametrize("origin", ["refuge", "service"])
def test_the_taking_over_of_a_directory(world, site, feeder, how, disk, origin):
    world.expects_crashes = True
    feeder.configure(*HELD)
    site.set_newsfeeds("outfeed!:!*:Tf,Wnm*:")
    if origin == "refuge":
        directory, owed = fill_refuge(site, feeder)
    else:
        directory = Path(f"{site.backlog}-half")
        owed = leave_backlog(feeder, directory)
        write(site.outgoing / "half", "")

    with tempfile.TemporaryDirectory(dir="/dev/shm" if disk == "other" else world.folder) as name:
        own = make_folder(give(Path(name)) / "spool")
        site.backlog.symlink_to(own)
        os.lchown(site.backlog, NEWS.pw_uid, NEWS.pw_gid)

        def take_over():
            feeder.spawn(feeder.command("-x"), subprocess.DEVNULL).process.wait(60)

        for _ in interruptions(feeder, how, take_over, own, least=10):
            if disk == "other" and (feeder.faults / "changes").exists():
                assert_synced_before_removal(feeder, lambda path: path.startswith(f"{directory}/"),
                                             lambda path: "outfeed.incoming" in path)
            wait_for(lambda: not ids_in(*directory.glob("[fnj]*")) or take_over())
            assert pending(feeder, "far") == pending(feeder, "near") == owed
