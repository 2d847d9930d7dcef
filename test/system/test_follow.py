"""Following a file feed or a log."""

import random
import signal
import subprocess

import pytest

from harness.articles import article
from harness.base import append, read, wait_for, write
from harness.seccomp import forbid_new_calls

NOTHING = subprocess.DEVNULL


def file_feed(world, peer, entries="outfeed!:!*:Tf,Wnm*:\npeer:test.*:Tm:outfeed!", size="4k",
              **options):
    source = world.site("source", start=False, **options)
    source.set_newsfeeds(entries)
    feeder = world.feeder(source).configure(peer, settings=f"follow-rotate-size: {size}")
    return source.start(), feeder


def test_a_file_feed_is_followed_and_rotated(world):
    peer = world.peer()
    source, feeder = file_feed(world, peer)
    ids = source.post_new(100)  # while outfeed is stopped
    feeder.start("--follow", "outfeed!", stdin=NOTHING)
    for _ in range(10):
        ids += source.post_new(70)
    feeder.wait_for(accepted=800, refused=0, pending=0)
    wait_for(lambda: sum(len(read(path)) for path in source.outgoing.iterdir()) < 4096)

    feeder.terminate()
    ids = source.post_new(10)
    feeder.start("--follow", "outfeed!", stdin=NOTHING)
    peer.wait_for(ids)
    feeder.wait_for(accepted=10, refused=0)


def test_kills_during_rotation_lose_nothing(world):
    peer = world.peer()
    source, feeder = file_feed(world, peer, size="1k")
    chance, ids = random.Random(1), []
    for _ in range(25):
        feeder.start("--follow", "outfeed!", stdin=NOTHING)
        ids += source.post_new(chance.randrange(1, 60))
        feeder.kill()
    feeder.start("--follow", "outfeed!", stdin=NOTHING)
    peer.wait_for(ids)


@pytest.mark.parametrize("step", ["renamed", "flushed", "innd down", "site removed"])
def test_rotation_is_finished_from_any_step(world, step):
    peer = world.peer()
    source, feeder = file_feed(world, peer, size="1M")
    ids = source.post_new(10)
    aside = (source.outgoing / "outfeed!").rename(source.outgoing / "outfeed!.outfeed")
    ids += source.post_new(10)
    if step == "flushed":
        source.ctlinnd("flush", "outfeed!")
        ids += source.post_new(10)
    elif step == "innd down":
        source.stop()
    elif step == "site removed":
        source.set_newsfeeds("")
        source.ctlinnd("reload", "newsfeeds", "test")

    feeder.start("--follow", "outfeed!", stdin=NOTHING)
    wait_for(lambda: not aside.exists())
    if step == "innd down":
        source.start()
    if step != "site removed":
        ids += source.post_new(10)
    feeder.wait_for(accepted=len(ids), refused=0)


def test_a_frozen_innd_blocks_neither_the_loop_nor_its_file(world):
    peer = world.peer()
    source, feeder = file_feed(world, peer, size="1")
    ids = source.post_new(10)
    wait_for(lambda: read(source.outgoing / "outfeed!").count("\n") == 10)
    source.process.send_signal(signal.SIGSTOP)
    feeder.start("--follow", "outfeed!", stdin=NOTHING)
    peer.wait_for(ids)
    feeder.wait_for_log("cannot have innd flush it")
    assert (source.outgoing / "outfeed!.outfeed").exists()
    source.process.send_signal(signal.SIGCONT)
    peer.wait_for(source.post_new(10))


@pytest.mark.parametrize("items", ["Wnm", "Wnb", "Wfm", "Wn"])
def test_one_peers_batch_file(world, items):
    peer = world.peer()
    source, feeder = file_feed(world, peer, f"peer:test.*:Tf,{items}:")
    feeder.start("--follow", "peer", stdin=NOTHING)
    ids = source.post_new(200)
    feeder.wait_for(accepted=200, refused=0)
    assert set(peer.articles) == set(ids)


def test_a_writer_that_cannot_be_flushed_and_half_written_lines(world, feeder):
    peer, path = world.peer(), feeder.folder / "feed"
    ids = feeder.configure(peer, settings="follow-rotate-size: 100").store(9)
    half = feeder.lines(ids[3:4])
    append(path, feeder.lines(ids[:3]) + half[:-3])
    feeder.start("--follow-file", path, stdin=NOTHING)
    aside = feeder.folder / "feed.outfeed"
    wait_for(aside.exists)
    feeder.wait_for(accepted=3)
    append(aside, half[-3:] + feeder.lines(ids[4:6]))
    feeder.wait_for(accepted=6)
    assert aside.exists()

    append(path, feeder.lines(ids[6:7]))
    feeder.wait_for(accepted=7, refused=0)
    wait_for(lambda: not aside.exists())
    assert [entry["name"] for entry in feeder.ask("status")["peers"]] == ["peer"]


def test_two_instances_behind_a_hash_feed_deliver_every_article_once(world):
    peer = world.site("peer")
    source, first = file_feed(world, peer, "".join(
        f"half{n}:!*:Tf,Wnm*:\npeer:test.*:Tm,Q{n}/2:half{n}\n" for n in (1, 2)))
    feeders = [first, world.feeder(source)]
    for number, feeder in enumerate(feeders, 1):
        feeder.place = ["-b", f"half{number}"]
        feeder.start("--follow", f"half{number}", stdin=NOTHING)
    source.post_new(400)
    peer.wait_for_count(400)
    counts = [feeder.wait_for(pending=0, refused=0, rejected=0)["accepted"] for feeder in feeders]
    assert sum(counts) == 400 and min(counts) > 100


@pytest.mark.parametrize("inn_conf", ["", "nntplinklog: true", "logartsize: false"])
def test_innds_log_with_rotation_and_a_restart(world, inn_conf):
    peer = world.peer()
    source, feeder = file_feed(world, peer, "peer:test.*:Tl:\nother:test.*:Tl:", inn_conf=inn_conf)
    feeder.start("--follow-log", "news", stdin=NOTHING)
    ids = source.post_new(100)
    feeder.wait_until_open(source.log / "news")
    source.ctlinnd("flushlogs")
    feeder.signal(signal.SIGHUP)
    peer.wait_for(ids)
    ids += source.post_new(150)
    wait_for(lambda: len(peer.articles) > 100)
    feeder.terminate()

    source.ctlinnd("flushlogs")  # the rest is in news.old
    ids += source.post_new(10)
    source.stop()
    feeder.start("--follow-log", "news", stdin=NOTHING)
    peer.wait_for(ids)
    assert len(peer.seen("TAKETHIS")) == 260 and feeder.status()["refused"] == 0
    assert len(feeder.ask("status")["peers"]) == 1


def test_c_news_and_b_news_and_a_history_that_lags(world):
    peer = world.peer()
    source, feeder = file_feed(world, peer, "")
    stored, filed, late = source.post_new(2), feeder.store(4), ["<late@outfeed.test>"]
    paths = [feeder.path(message_id) for message_id in filed]
    log = write(source.log / "cnews", "\r\n".join([
        f"May 15 01:55:37.970 feeder + {late[0]} peer",
        f"May  5 01:55:37.970 feeder + {stored[0]} other peer",
        f"May 15 01:55:37.970 feeder j {filed[0]} ({paths[0]}) peer",
        f"May 15 01:55:37.970 feeder - {filed[1]} ({paths[1]}) peer",
        f"May 15 16:26\thost.example\t{stored[1]} sent to other, peer",
        f"May 15 16:26\thost.example\t{filed[2]} ({paths[2]}) sent to peer, other",
        f"May 15 16:26\thost.example\t{filed[3]} ({paths[3]}) received peer", ""]))
    feeder.start("--follow-log", log, stdin=NOTHING)
    feeder.wait_for(accepted=4, pending=1, missing=0)
    assert set(peer.articles) == {*stored, filed[0], filed[2]}

    source.post([article(late[0])])
    peer.wait_for(late)


def test_term_reads_a_log_to_its_end_and_a_truncated_one_starts_again(world, feeder):
    peer, log = world.peer(start=False), feeder.folder / "news"
    ids = feeder.configure(peer).store(60)
    lines = [f"Dec 18 20:09:13.915 + host {i} ({feeder.path(i)}) 198 peer\n" for i in ids]
    append(log, "".join(lines[:30]))
    feeder.start("--follow-log", log, stdin=NOTHING)
    feeder.wait_for(pending=30)
    log.write_text("".join(lines[30:40]))
    feeder.wait_for(pending=40)
    append(log, "".join(lines[40:]))
    feeder.terminate()
    assert feeder.status()["pending"] == 60


def test_a_stopped_service_is_reported_and_exported_with_what_it_has_not_read(world):
    peer = world.peer(start=False)
    source, feeder = file_feed(world, peer, "half1:!*:Tf,Wnm*:\npeer:test.*:Tm:half1")
    feeder.spawn(feeder.command("--follow", "half1", "-b", "innfeed-half1"), NOTHING)
    feeder.place = ["-i", "half1"]
    ids = source.post_new(30)
    feeder.wait_for(pending=30, state="down")
    feeder.terminate()
    assert "has yet to get 30 articles" in feeder.log()

    ids += source.post_new(20) + feeder.store(3)
    write(source.outgoing / "peer.123", feeder.lines(ids[-3:], ""))
    feeder.wait_for(pending=53, state="stopped")
    assert sorted(feeder.order("export", "peer").split()[1::2]) == sorted(ids)


def test_a_second_follower_waits_and_takes_nothing_over(world):
    peer = world.peer()
    source, feeder = file_feed(world, peer)
    first = feeder.start("--follow", "outfeed!", stdin=NOTHING).process
    peer.wait_for(source.post_new(1))
    feeder.spawn(feeder.command("--follow", "outfeed!"), NOTHING)
    feeder.wait_for_log("another outfeed follows it")
    assert feeder.daemon()["pid"] == int(read(source.run_folder / "innfeed.pid")) == first.pid
    feeder.order("shutdown", "test")
    wait_for(lambda: feeder.daemon().get("pid") == feeder.process.pid)
    peer.wait_for(source.post_new(1))


def test_a_file_that_is_not_there_shows_in_the_status(world):
    source, feeder = file_feed(world, world.peer())
    feeder.start("--follow", "mistyped", stdin=NOTHING)
    wait_for(lambda: "Cannot read the input: No such file" in feeder.order("status"))


def test_back_to_a_channel_repeats_nothing(world):
    peer = world.peer()
    source, feeder = file_feed(world, peer, size="1M")
    feeder.start("--follow", "outfeed!", stdin=NOTHING)
    peer.wait_for(source.post_new(20))
    feeder.terminate()
    ids = source.post_new(5)
    source.set_newsfeeds(f"outfeed!:!*:Tc,Wnm*:{world.programs.bin}/outfeed\npeer:*:Tm:outfeed!")
    source.ctlinnd("reload", "newsfeeds", "test")
    peer.wait_for(ids)
    assert len(peer.seen("CHECK")) == 25


@pytest.mark.parametrize("in_rotation", [False, True])
def test_lines_that_a_service_has_sent_are_not_sent_again_by_its_successors(world, in_rotation):
    peer, site = world.peer(), world.site("site", start=False)
    site.set_newsfeeds("outfeed!:!*:Tf,Wnm*:\npeer:test.*:Tm:outfeed!")
    feeder = world.feeder(site.start()).configure(peer).start("--follow", "outfeed!")
    peer.wait_for(site.post_new(50))
    feeder.wait_for(pending=0)
    feeder.terminate()
    unread = site.post_new(5)
    if in_rotation:
        (site.outgoing / "outfeed!").rename(site.outgoing / "outfeed!.outfeed")

    site.set_newsfeeds("half:!*:Tf,Wnm*:\npeer:test.*:Tm:half")
    site.ctlinnd("reload", "newsfeeds", "test")
    feeder.spawn(feeder.command("--follow", "half", "-b", "innfeed-half"))
    peer.wait_for(unread)
    feeder.wait_for_log("recovered 5 lines from")
    assert len(peer.seen("CHECK")) == 55


def test_a_container_that_forbids_statx_and_renameat2(world, feeder):
    peer, path = world.peer(), feeder.folder / "feed"
    ids = feeder.configure(peer).store(20)
    write(feeder.backlog / "peer.output", feeder.lines(ids[:5], ""))
    write(path, feeder.lines(ids[5:10]))
    feeder.start("--follow-file", path, preexec_fn=forbid_new_calls).wait_for(accepted=10)
    feeder.terminate()
    append(path, feeder.lines(ids[10:]))
    feeder.start("--follow-file", path, preexec_fn=forbid_new_calls)
    feeder.wait_for(accepted=10, received=10)
