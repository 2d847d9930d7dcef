"""Reading the spool: "missing" needs a spool that works, and the loop waits for no read."""

import os
import time

import pytest

from harness.articles import article, new_ids, to_wire
from harness.base import make_folder, read, wait_for, write
from harness.inn import METHODS

ODD_HEADERS = [b"X-A: a\n\r\n", b"X-A: a\n\n\r\n", b"X-A: a\nb\r\n", b"X-A: a\n\r\n b\r\n",
               b"X-A: a\nMessage-ID: <other@outfeed.test>\r\n", b"X-A: a\r\n\tb\r\n"]


def odd_article(message_id, header):
    return to_wire(article(message_id)).replace(b"Message-ID:", header + b"Message-ID:", 1)


@pytest.mark.parametrize("header_only", [False, True])
def test_headers_are_split_as_innd_does(world, header_only):
    peer = world.peer(script=lambda command: "250 Ok" if command.verb == "MODE HEADFEED" else None)
    source, feeder = world.channel(peer, each=f"header-only: {header_only}", method="cnfs")
    ids = new_ids(len(ODD_HEADERS))
    source.post_wire(zip(ids, map(odd_article, ids, ODD_HEADERS)))
    feeder.wait_for(accepted=len(ids), missing=0)
    for message_id in ids:
        stored = source.stored(message_id)
        if header_only:
            assert peer.articles[message_id].startswith(stored.partition(b"\r\n\r\n")[0])
            assert b"Hello" not in peer.articles[message_id]
        else:
            assert peer.articles[message_id] == stored


@pytest.mark.parametrize("wire_format", ["true", "false"])
@pytest.mark.parametrize("method", METHODS)
def test_each_method_is_read_as_inns_own_library_reads_it(world, method, wire_format):
    peer = world.peer()
    source, feeder = world.channel(peer, method=method, inn_conf=f"wireformat: {wire_format}")
    feeder.wait_for(pending=0)
    live = source.post_new(3, b".dot\n\n..\n") + source.post_new(1, b"long line\n" * 90_000)
    peer.wait_for(live)
    feeder.order("pause", "peer", "test")
    late = source.post_new(40)
    source.ctlinnd("cancel", late[7])
    feeder.order("go", "peer")
    missing = int(method != "timecaf")  # where innd removes it only later
    feeder.wait_for(accepted=44 - missing, missing=missing, pending=0)
    assert all(peer.articles[i] == source.stored(i) for i in live + late[:7])


def paused_backlog(world, **options):
    """100 articles that wait in a real innd's spool, of which the 50th is cancelled."""
    peer = world.peer()
    source, feeder = world.channel(peer, each="max-connections: 1\nmax-queue-size: 1", **options)
    peer.wait_for(source.post_new(1))
    feeder.order("pause", "peer", "test")
    ids = source.post_new(100)
    source.ctlinnd("cancel", ids.pop(49))
    return peer, source, feeder, ids


@pytest.mark.parametrize("file, text", [
    ("cycbuff.conf", "cycbuff:TWO:/nowhere:1000\nmetacycbuff:ALL:TWO\n"), ("cycbuff.conf", ""),
    ("storage.conf", "method cnfs {\nnewsgr"), ("storage.conf", "")])
def test_a_half_finished_edit_changes_nothing(world, file, text):
    peer, source, feeder, ids = paused_backlog(world, method="cnfs")
    write(source.etc / file, text)
    feeder.order("go", "peer")
    peer.wait_for(ids)
    feeder.wait_for(missing=1, pending=0)


def test_a_buffer_that_is_not_listed_holds_its_articles_until_it_is(world):
    peer, source, feeder, ids = paused_backlog(world, method="cnfs")
    good, first = read(source.etc / "cycbuff.conf"), feeder.daemon()["pid"]
    write(source.etc / "cycbuff.conf", "")
    source.ctlinnd("flush", "innfeed!")
    wait_for(lambda: feeder.daemon().get("pid", first) != first)
    feeder.order("go", "peer")
    wait_for(lambda: "cycbuff.conf" in feeder.order("status"), lambda: feeder.order("status"))
    feeder.wait_for(missing=0, pending=100)
    write(source.etc / "cycbuff.conf", good)
    peer.wait_for(ids)


def test_a_storage_conf_that_inn_refuses_is_named_and_holds_up_nothing(world):
    peer, site = world.peer(), world.site("site", method="cnfs")
    ids = site.post_new(5)
    good, lines = read(site.etc / "storage.conf"), [f"{site.token(i)} {i} peer\n" for i in ids]
    write(site.etc / "storage.conf", good.replace("class: 0", "class: 0\nfuture: true"))
    feeder = world.feeder(site).configure(peer)
    check = feeder.run("-C")
    assert check.returncode == 1 and "storage.conf" in check.stderr and "line 4" in check.stderr
    feeder.start().send("".join(lines))
    peer.wait_for(ids)


def test_pathhistory_is_followed(world):
    peer, site = world.peer(), world.site("site")
    ids = site.post_new(3)
    site.stop()
    moved = make_folder(site.folder / "history")
    for path in site.folder.glob("db/history*"):
        path.rename(moved / path.name)
    write(site.folder / "db/history", "")
    site.run("makedbz", "-i", "-o", "-s", "10000")
    write(site.etc / "inn.conf", read(site.etc / "inn.conf") + f"pathhistory: {moved}\n")
    world.feeder(site).configure(peer).start().order("resend", "peer", *ids)
    peer.wait_for(ids)


@pytest.mark.parametrize("items", ["Wbnm*", "Wtbnm*", "W*nm", "Wm*n", "Wmn*", "Wnmt*", "Wnm*"])
def test_any_order_of_items_is_read_rightly_or_is_an_error(world, items):
    peer, source = world.peer(), world.site("source", start=False)
    feeder = world.feeder(source).configure(peer, each="max-age: 1h")
    source.set_newsfeeds(f"f:!*:Tc,{items}:{world.programs.bin}/outfeed\npeer:test.*:Tm:f")
    check = feeder.run("-C")
    if check.returncode != 0:
        assert f"site f has {items}" in check.stderr and items != "Wnm*"
        return
    source.start().post_new(10)
    feeder.wait_for(accepted=10, dropped=0)


@pytest.mark.parametrize("method, pattern", [("tradspool", "articles/test/one/*"),
                                             ("timecaf", "articles/timecaf-*/*/*.CF"),
                                             ("timehash", "articles/time-*/*/*/*")])
def test_a_file_that_is_cut_short_gets_a_true_message_and_an_end(world, method, pattern):
    peer, site = world.peer(), world.site("site", method=method)
    ids = site.post_new(2)
    line = f"{site.token(ids[1])} {ids[1]} peer\n"
    site.stop()
    path = sorted(site.folder.glob(pattern))[-1]
    os.truncate(path, path.stat().st_size - 100 if method == "timecaf" else 0)
    os.utime(path, (time.time() - 3600,) * 2)
    feeder = world.feeder(site).configure(peer).start("-m")
    feeder.send(line)
    feeder.wait_for(missing=1, pending=0)
    assert "Success" not in feeder.log() and not peer.transfers
    assert path.name in feeder.ask("article", ids[1])["peers"][0]["reason"]


def test_a_run_of_missing_articles_is_logged_unasked(world):
    peer, feeder = world.pair()
    feeder.send(feeder.lines(new_ids(1)))
    feeder.wait_for(missing=1)
    assert "missing" not in feeder.log()
    feeder.send(feeder.lines(new_ids(30)))
    feeder.wait_for_log("a run of articles is missing")


def test_a_read_that_hangs_holds_up_nothing(world, feeder):
    stuck, other = world.peer("stuck"), world.peer("other")
    feeder.configure(stuck, other, settings="shutdown-timeout: 1").fault("hang")
    blocked = feeder.store(1, where="faulty")
    write(feeder.backlog / "stuck.B.60000000", feeder.lines(blocked, "", "faulty"))
    feeder.start()
    hang = wait_for(lambda: feeder.daemon()["spool_hang"])
    assert "/faulty/" in str(hang) and "/faulty/" in feeder.order("status")
    ids = feeder.feed(200, "stuck other")
    other.wait_for(ids)
    stuck.wait_for(ids)
    feeder.terminate()

    feeder.fault("hang", None)
    feeder.start()
    stuck.wait_for(blocked)


def test_many_reads_that_hang_leave_live_articles_their_way(world, feeder):
    stuck, other = world.peer("stuck"), world.peer("other")
    feeder.configure(stuck, other).fault("hang")
    blocked = feeder.store(500, where="faulty")
    write(feeder.backlog / "stuck.B.60000000", feeder.lines(blocked, "", "faulty"))
    feeder.start()
    wait_for(lambda: feeder.daemon()["spool_hang"])
    other.wait_for(feeder.feed(100, "other"))
    feeder.fault("hang", None)
    stuck.wait_for(blocked)
    wait_for(lambda: feeder.daemon()["spool_hang"] is None)
