"""An article counts as missing only if the installed INN agrees, and its place is known to work."""

import fcntl
import os
import re
import shutil
import signal
import struct
import subprocess
import time

import pytest

from harness.articles import article, new_ids, to_wire
from harness.base import AS_NEWS, append, give, make_folder, read, wait_for, write


def troubles(feeder):
    status = feeder.ask("status")
    return [trouble["kind"] for subject in (status["daemon"], *status["peers"])
            for trouble in subject["troubles"]]


def service(world, **options):
    """A daemon that follows a file, and so outlives innd."""
    peer, site = world.peer(), world.site("site", start=False, **options)
    site.set_newsfeeds("outfeed!:!*:Tf,Wnm*:\npeer:test.*:Tm:outfeed!")
    site.start()
    feeder = world.feeder(site).configure(peer).start("--follow", "outfeed!")
    peer.wait_for(site.post_new(3))
    return peer, site, feeder


def stocked(world, count, **options):
    """Articles in a spool, and their lines for a daemon that has yet to start."""
    peer, site = world.peer(), world.site("site", **options)
    ids = site.post_new(count)
    tokens = site.run("grephistory", "-s", input="".join(f"{i}\n" for i in ids).encode())
    return peer, site, world.feeder(site).configure(peer), dict(zip(ids, tokens.decode().split()))


def lines(tokens):
    return "".join(f"{token} {message_id} peer\n" for message_id, token in tokens.items())


def edit(path, old, new):
    assert old in read(path)
    write(path, read(path).replace(old, new))


def replace_program(site, name, script):
    """Gives the site a pathbin of its own, where `script` is one program. $REAL is INN's."""
    folder, real = make_folder(site.folder / "bin"), site.programs.inn / "bin"
    for program in {"sm", "grephistory", "innconfval"} - {name}:
        (folder / program).symlink_to(real / program)
    if script:
        write(folder / name, f"#!/bin/bash\nREAL={real / name}\n{script}\n").chmod(0o755)
    edit(site.etc / "inn.conf", f"pathbin: {real}", f"pathbin: {folder}")


def is_read_fast(feeder):
    return "inn_warning" not in feeder.daemon() and "slow way" not in feeder.log()


# ---- innd starts again ----

@pytest.mark.parametrize("new_file", [False, True])
def test_a_buffer_is_made_larger(world, new_file):
    peer, site, feeder = service(world, method="cnfs", buffer_kb=1000)
    site.stop()
    if new_file:
        (site.folder / "buffer").unlink()
    with open(site.folder / "buffer", "wb") as buffer:
        buffer.truncate(8000 * 1024)
    give(site.folder / "buffer")
    edit(site.etc / "cycbuff.conf", ":1000", ":8000")
    peer.wait_for(site.start().post_new(1000))
    assert feeder.wait_for(pending=0)["missing"] == 0 and is_read_fast(feeder)


@pytest.mark.parametrize("event", ["nothing", "reload", "restart"])
def test_a_copy_of_a_buffer_is_listed_before_innd_uses_it(world, event):
    peer, site, feeder = service(world, method="cnfs", buffer_kb=4000)
    feeder.order("pause", "peer", "test")
    give(shutil.copy(site.folder / "buffer", site.folder / "copy"))
    edit(site.etc / "cycbuff.conf", "/buffer:", "/copy:")
    ids = site.post_new(101)
    site.ctlinnd("cancel", ids.pop(0))
    feeder.wait_for(pending=101)
    if event == "reload":
        feeder.order("reload")
    elif event == "restart":
        feeder.terminate()
        feeder.start("--follow", "outfeed!")
    feeder.order("go", "peer")
    peer.wait_for(ids)
    feeder.wait_for(pending=0, missing=1)

    site.stop()
    shutil.copyfile(site.folder / "buffer", site.folder / "copy")
    peer.wait_for(site.start().post_new(20))
    assert is_read_fast(feeder)


@pytest.mark.parametrize("method", ["tradspool", "timehash", "timecaf"])
def test_patharticles_is_moved_and_the_old_copy_kept(world, method):
    peer, site, feeder = service(world, method=method)
    site.stop()
    subprocess.run(["cp", "-a", site.folder / "articles", site.folder / "new"], check=True)
    edit(site.etc / "inn.conf", f"{site.folder}/articles", f"{site.folder}/new")
    peer.wait_for(site.start().post_new(100))
    assert feeder.wait_for(pending=0)["missing"] == 0 and is_read_fast(feeder)


def test_pathoutgoing_is_moved(world):
    peer, site, feeder = service(world)
    site.stop()
    edit(site.etc / "inn.conf", str(site.outgoing), str(make_folder(site.folder / "new")))
    peer.wait_for(site.start().post_new(10))


# ---- INN on other machines ----

CAF_LAYOUTS = {  # the head and a slot
    "i386": ("=4s4I I I2I I 12x", "=I I I"),
    "i386, large files": ("=4s4I Q I2I I 12x", "=Q I I"),
    "i386, 64-bit time": ("=4s4I Q I2I Q 12x", "=Q I Q"),
    "arm, large files": ("=4s4I 4xQ I2I I 12x 4x", "=Q I I"),
    "arm, 64-bit time": ("=4s4I 4xQ I2I 4xQ 12x 4x", "=Q I 4xQ")}


@pytest.mark.parametrize("layout", CAF_LAYOUTS)
def test_timecaf_of_32_bits(world, layout):
    peer, site = world.peer(), world.site("site", method="timecaf", start=False)
    head, slot = map(struct.Struct, CAF_LAYOUTS[layout])
    ids, index_size = new_ids(5), 512 - head.size
    bitmap_size = index_size + 512 * index_size * 8
    start = -(-(head.size + bitmap_size + 100 * slot.size) // 512) * 512
    wires = [to_wire(article(message_id)) for message_id in ids]
    content = head.pack(b"CRMT", 1, 100, 5, 0, start, 512, bitmap_size, index_size, 0)
    content += bytes(bitmap_size) + b"".join(
        slot.pack(start + 512 * i, len(wire), 0) for i, wire in enumerate(wires))
    write(site.folder / "articles/timecaf-00/bb/aacc.CF",
          content.ljust(start, b"\0") + b"".join(wire.ljust(512, b"\0") for wire in wires))
    feeder = world.feeder(site).configure(peer).start()
    feeder.send(lines({i: f"@040000AABBCC{n:04X}{'0' * 20}@" for n, i in enumerate(ids, 1)}))
    peer.wait_for(ids)
    assert [peer.articles[i] for i in ids] == wires and is_read_fast(feeder)


@pytest.mark.parametrize("form", ["{0}{1}{z}{z}", "{z}{0}{z}{1}"], ids=["32 bits", "big-endian"])
def test_tradspool_tokens_of_other_machines(world, form):
    peer, site, feeder, tokens = stocked(world, 5)
    feeder.start().send(lines({i: f"@0500{form.format(t[5:13], t[21:29], z='0' * 8)}@"
                               for i, t in tokens.items()}))
    peer.wait_for(tokens)
    assert is_read_fast(feeder)


def test_an_empty_message_id_header_is_passed_over_as_innd_does(world):
    peer, site, feeder = service(world, method="cnfs")
    message_id, = new_ids(1)
    site.post_wire([(message_id, b"Message-ID: \r\n" + to_wire(article(message_id)))])
    peer.wait_for([message_id])


# ---- sm ----

def test_a_method_that_only_the_installed_sm_knows(world):
    peer, site, feeder, tokens = stocked(world, 200)
    ids = list(tokens)
    site.ctlinnd("cancel", ids.pop(50))
    cut = sorted(site.folder.glob("articles/test/one/*"), key=lambda path: int(path.name))[100]
    os.truncate(cut, cut.stat().st_size - 6)
    del ids[100]
    replace_program(site, "sm", f"echo >>{site.log}/runs; sed s/^@09/@05/ | $REAL \"$@\" "
                                "2> >(sed s/@05/@09/ >&2)")
    feeder.start().send(lines({i: "@09" + token[3:] for i, token in tokens.items()}))
    feeder.wait_for(accepted=198, missing=2, pending=0)
    assert set(peer.articles) == set(ids)
    assert all(peer.articles[i] == site.stored(i) for i in ids[::7] + ids[98:102])
    health = feeder.ctl("health")
    assert health.returncode == 1 and "slow way" in health.stdout and "slow way" in feeder.log()


def test_what_neither_reader_knows_is_kept(world):
    peer, site, feeder, tokens = stocked(world, 20, method="timecaf")
    site.stop()
    files = list(site.folder.glob("articles/*/*/*.CF"))

    def set_magic(magic):
        for path in files:
            with open(path, "r+b") as file:
                file.write(magic)
    set_magic(b"NEWT")
    feeder.start().send(lines(tokens) + lines({i: f"@09{'0' * 34}@" for i in new_ids(1)}))
    wait_for(lambda: len(peer.seen("CHECK")) > 200)
    assert feeder.ctl("health").returncode == 2 and feeder.status()["missing"] == 0
    set_magic(b"CRMT")
    feeder.wait_for(accepted=20, missing=0, pending=1)


@pytest.mark.parametrize("script", ["", "echo cannot initialize >&2; exit 1", "kill -SEGV $$"],
                         ids=["absent", "fails", "crashes"])
def test_with_no_answer_from_sm_our_own_evidence_counts(world, script):
    peer, site, feeder, tokens = stocked(world, 10)
    site.ctlinnd("cancel", list(tokens)[3])
    replace_program(site, "sm", script)
    feeder.start().send(lines(tokens))
    feeder.wait_for(accepted=9, missing=1)
    assert "INN cannot confirm" in feeder.log() and "/bin/sm" in feeder.daemon()["inn_warning"]


def test_a_wrapped_buffer_is_only_sampled(world):
    peer, site = world.peer(), world.site("site", method="cnfs", buffer_kb=1000, start=False)
    old = site.fill(6000, 500)[:5000]
    replace_program(site, "sm", f"tee -a {site.log}/asked | $REAL \"$@\"")
    feeder = world.feeder(site).configure(peer).start()
    feeder.send("".join(f"{line} peer\n" for line in old))
    feeder.wait_for(missing=5000, pending=0)
    assert 16 <= len(read(site.log / "asked").split()) < 1000
    assert not peer.transfers and troubles(feeder) == ["loss"]


# ---- Runs ----

def hide_files(site, pattern):
    """Returns a function that puts them back, the oldest first: a gap would be a cancel."""
    found = sorted(site.folder.glob(pattern),
                   key=lambda path: (path.stat().st_mtime_ns, len(path.name), path.name))
    paths = {path: site.folder / f"tmp/{n}" for n, path in enumerate(found)}
    for path, hidden in paths.items():
        path.rename(hidden)
    return lambda: [hidden.rename(path) for path, hidden in paths.items()]


@pytest.mark.parametrize("method, pattern", [("tradspool", "articles/test/one/*"),
                                             ("timehash", "articles/time-*/*/*/*"),
                                             ("timecaf", "articles/timecaf-*/*/*")])
def test_a_run_of_fresh_articles_is_held_until_they_are_back(world, method, pattern):
    peer, site, feeder, tokens = stocked(world, 30, method=method)
    put_back = hide_files(site, pattern)
    feeder.start().send(lines(tokens))
    assert method in wait_for(lambda: feeder.daemon()["spool_error"])
    assert feeder.ctl("health").returncode == 2 and "later one" in feeder.log()
    wait_for(lambda: len(peer.seen("CHECK")) > 300)
    put_back()
    feeder.wait_for(accepted=30, missing=0)
    wait_for(lambda: feeder.ctl("health").returncode == 0, lambda: feeder.ctl("health").stdout)


@pytest.mark.parametrize("settings", ["", "backlog-feed-first: true\nmax-connections: 1"])
def test_a_run_is_missing_once_a_later_article_is_read(world, settings):
    peer, site, feeder, tokens = stocked(world, 30)
    hide_files(site, "articles/test/one/*")
    feeder.configure(peer, each=settings).start().send(lines(tokens))
    wait_for(lambda: feeder.daemon()["spool_error"])
    assert feeder.status()["missing"] == 0
    site.post_new(1)  # which no peer is offered
    feeder.wait_for(missing=30, pending=0)
    wait_for(lambda: troubles(feeder) == ["loss"])


def feed_from_a_disk_that_is_away(world, sm):
    """Feeds ten articles. The script `sm` stands in for INN's, and may call bring_back."""
    peer, site, feeder, tokens = stocked(world, 10)
    group, away = site.folder / "articles/test/one", site.folder / "away"
    group.rename(away)
    make_folder(group)
    replace_program(site, "sm", f"bring_back() {{ mv -T {away} {group} 2>/dev/null; }}\n{sm}")
    feeder.start().send(lines(tokens))
    return feeder


def test_a_disk_that_returns_in_the_middle_of_a_look_costs_no_article(world):
    """It returns once we and sm have both missed the article, and before a later one is read."""
    feeder = feed_from_a_disk_that_is_away(world, '$REAL "$@"; s=$?; bring_back; exit $s')
    assert feeder.wait_for(received=10, pending=0)["accepted"] == 10


def test_a_disk_that_returns_just_before_sm_looks_is_no_fault_of_our_reader(world):
    feeder = feed_from_a_disk_that_is_away(world, 'bring_back; exec $REAL "$@"')
    feeder.wait_for(accepted=10)
    assert is_read_fast(feeder)


def test_a_run_stays_held_by_the_next_process_however_old_it_is(world):
    peer, site, feeder, tokens = stocked(world, 10)
    put_back = hide_files(site, "articles/test/one/*")
    feeder.start().send(lines(tokens))
    wait_for(lambda: len(peer.seen("CHECK")) > 60)
    feeder.terminate()
    feeder.fault("clock", "7200")
    feeder.start()
    wait_for(lambda: feeder.daemon()["spool_error"])
    put_back()
    feeder.wait_for(accepted=10, missing=0)


@pytest.mark.parametrize("method, which", [("tradspool", slice(5, 25)),
                                           ("tradspool", slice(28, 30)),
                                           ("timehash", slice(29, 30)), ("cnfs", slice(0, 30))])
def test_cancels_are_plainly_missing(world, method, which):
    peer, site, feeder, tokens = stocked(world, 30, method=method)
    for message_id in (cancelled := list(tokens)[which]):
        site.ctlinnd("cancel", message_id)
    feeder.start().send(lines(tokens))
    feeder.wait_for(missing=len(cancelled), pending=0)
    assert feeder.daemon()["spool_error"] is None and "later one" not in feeder.log()


def test_expired_articles_are_plainly_missing(world):
    peer, site, feeder, tokens = stocked(world, 30)
    site.stop()
    hide_files(site, "articles/test/one/*")
    history = site.folder / "db/history"
    history.write_text(re.sub(r"\t\d+~", f"\t{int(time.time()) - 86400}~", read(history)))
    feeder.start().send(lines(tokens))
    feeder.wait_for(missing=30, pending=0)
    assert "later one" not in feeder.log()


@pytest.mark.parametrize("method, name", [("timehash", "time-00"), ("timecaf", "timecaf-00"),
                                          ("tradspool", "test")])
@pytest.mark.parametrize("left", ["link", "mount point"])
def test_a_disk_that_is_away_keeps_even_old_entries(world, method, name, left):
    peer, site, feeder, tokens = stocked(world, 3, method=method)
    place, disk = site.folder / "articles" / name, site.folder / "disk"
    make_folder(site.folder / "articles/other")
    place.rename(disk)
    place.symlink_to(site.folder / "away") if left == "link" else make_folder(place)
    write(feeder.backlog / "peer.B.60000000", lines(tokens).replace(" peer", " t=1000000000000"))
    feeder.start().wait_for(unreadable=True, missing=0, pending=3)
    assert str(place) in feeder.status()["reason"]
    place.unlink() if left == "link" else place.rmdir()
    disk.rename(place)
    feeder.order("flush", "peer")
    feeder.wait_for(accepted=3)


@pytest.mark.parametrize("method", ["tradspool", "timehash", "timecaf"])
def test_a_file_that_is_there_a_moment_later_is_not_missing(world, method):
    peer, site, feeder, tokens = stocked(world, 3, method=method)
    replace_program(site, "sm", "")
    write(feeder.backlog / "peer.B.60000000", lines(tokens).replace(" peer", " t=1000000000000"))
    feeder.environment["FAULT_PATH"] = "/articles/t"
    feeder.fault("absent")
    feeder.start().wait_for(unreadable=True, missing=0, pending=3)
    feeder.fault("absent", None)
    feeder.order("flush", "peer")
    feeder.wait_for(accepted=3)


# ---- History ----

def test_entries_with_only_an_id_wait_for_makehistory(world):
    peer, site, feeder, tokens = stocked(world, 100)
    site.stop()
    leased = os.open(site.folder / "articles/test/one/50", os.O_RDONLY)  # makehistory stops at it
    fcntl.fcntl(leased, fcntl.F_SETSIG, signal.SIGURG)
    fcntl.fcntl(leased, fcntl.F_SETLEASE, fcntl.F_WRLCK)
    rebuild = subprocess.Popen([site.programs.inn / "bin/makehistory", "-s", "10000"],
                               env=site.environment, cwd=site.folder, **AS_NEWS)
    try:
        wait_for(lambda: fcntl.fcntl(leased, fcntl.F_GETLEASE) != fcntl.F_WRLCK)
        write(feeder.backlog / "peer.B.60000000",
              "".join(f"? {i} t=1000000000000\n" for i in [*tokens, "<never@outfeed.test>"]))
        feeder.start().wait_for(unreadable=True, missing=0, pending=101)
        assert "history" in feeder.status()["reason"]
    finally:
        os.close(leased)
        assert rebuild.wait(60) == 0
    feeder.order("flush", "peer")
    feeder.wait_for(accepted=100, missing=1)


def test_a_history_method_that_only_the_installed_inn_knows(world):
    peer, site, feeder, tokens = stocked(world, 5)
    site.stop()
    write(site.etc / "real.conf", read(site.etc / "inn.conf"))
    replace_program(site, "grephistory", f"INNCONF={site.etc}/real.conf exec $REAL \"$@\"")
    edit(site.etc / "inn.conf", "hisv6", "hisfuture")
    feeder.start().order("resend", "peer", *tokens)
    peer.wait_for(tokens)
    result = feeder.ctl("refeed", "peer")
    assert result.returncode == 1 and "hisfuture" in result.stderr


# ---- inn.conf ----

def test_the_installed_innconfval_has_the_last_word(world):
    peer, site, feeder, tokens = stocked(world, 5)
    (site.folder / "articles").rename(site.folder / "it's here")
    script = write(site.folder / "edits",
                   r"s,/articles',/it\\'s here',; s/INN 2[.0-9]*/INN 2.11.0/")
    replace_program(site, "innconfval", f"$REAL \"$@\" | sed -f {script}")
    feeder.start().send(lines(tokens))
    peer.wait_for(tokens)
    assert feeder.daemon()["inn_version"] == "2.11.0" and feeder.ctl("health").returncode == 0


def test_it_feeds_while_inns_programs_are_away(world):
    peer, site, feeder, tokens = stocked(world, 5)
    edit(site.etc / "inn.conf", str(site.programs.inn), "/nowhere")
    append(site.etc / "inn.conf", "futurekey: [ a b ]\n")
    feeder.start().order("resend", "peer", *tokens)
    peer.wait_for(tokens)
