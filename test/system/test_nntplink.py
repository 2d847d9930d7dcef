"""outfeed under the name nntplink."""

import os
import subprocess
import time

import pytest

from harness.articles import article
from harness.base import PORT, read, wait_for, write


def link(world, *arguments):
    return [str(world.programs.bin / "nntplink"), "--set", f"port-number={PORT}",
            *map(str, arguments)]


def test_many_side_by_side_with_no_configuration(world):
    peers = [world.site("one"), world.site("two"), world.site("late", start=False)]
    source = world.site("source", start=False)
    source.set_newsfeeds("".join(
        f"{peer.name}:test.*:Tc,Wnm:{' '.join(link(world, '-k', '-q', peer.address))}\n"
        for peer in peers))
    feeder = world.feeder(source)
    source.start().post_new(50)
    for peer in peers[:2]:
        peer.wait_for_count(50)
    wait_for(lambda: feeder.ask("-i", peers[2].address, "status").get("peers", [{}])[0].get(
        "pending") == 50)
    write(source.outgoing / "one.rebatch", feeder.lines(feeder.store(3), ""))
    peers[0].wait_for_count(53)
    peers[2].start().wait_for_count(50)


@pytest.mark.parametrize("mode", ["batchfile", "funnel", "logfile"])
def test_the_other_inputs(world, mode):
    peer, source = world.peer(), world.site("source", start=False)
    source.set_newsfeeds({"batchfile": "site:test.one:Tf,Wnm:batch",
                          "funnel": "batch:!*:Tf,Wnm*:\nsite:test.one:Tm:batch\nelse:*:Tm:batch",
                          "logfile": "site:test.one:Tl:\nelse:*:Tl:"}[mode])
    feeder = world.feeder(source)
    feeder.spawn(link(world, "-i", mode, "-b", "batch", "--site", "site", peer.address),
                 subprocess.DEVNULL)
    source.start().post([article("<not-for-it@outfeed.test>", group="test.two")])
    ids = source.post_new(20)
    if mode == "logfile":
        feeder.wait_until_open(source.log / "news")
    source.ctlinnd("flushlogs")
    peer.wait_for(ids)
    feeder.wait_for(peer.address, received=20)


def test_delay_and_idle_times(world):
    peer = world.peer()
    feeder = world.feeder(world.site("source", start=False))
    feeder.spawn(link(world, "-y", 3, "-C", 1, "-e", 4, peer.address))
    old, new = feeder.store(2)
    start = time.monotonic()
    feeder.send(f"{int(time.time()) - 100} {old} {feeder.path(old)}\n"
                f"{int(time.time())} {new} {feeder.path(new)}\n")
    assert feeder.process.wait(60) == 0
    assert list(peer.articles) == [old, new] and peer.seen("CHECK")[1].time - start > 1.9
    assert time.monotonic() - peer.seen("QUIT")[-1].time > 1


@pytest.mark.parametrize("arguments, words", [
    (["-x", "host"], "unknown option -x"), (["-c", "5", "host"], "unknown option -c"),
    (["-i", "tape", "host"], "expected stdin, batchfile"), (["-k"], "expected a host")])
def test_what_is_not_known_is_refused(world, arguments, words):
    result = subprocess.run(link(world, *arguments), capture_output=True, text=True,
                            stdin=subprocess.DEVNULL)
    assert result.returncode == 2 and words in result.stderr and "outfeed(8)" in result.stderr


def test_two_links_for_one_host_keep_their_backlogs_apart(world):
    peer, source = world.peer(), world.site("source", start=False)
    source.set_newsfeeds(f"fast:test.one:Tc,Wnm:{' '.join(link(world, peer.address))}\n"
                         f"slow:test.*:Tc,Wtmn:{' '.join(link(world, '-y', 300, peer.address))}")
    feeder = world.feeder(source)
    peer.wait_for(source.start().post_new(5))
    feeder.place = ["-i", "slow"]
    feeder.wait_for("slow", pending=5, offered=0)
    assert "can be fed" in feeder.order("probe", "slow")


def test_a_second_link_to_the_program_is_nntplink_too(world):
    peer, source = world.peer(), world.site("source", start=False)
    command = " ".join(link(world, peer.address)).replace("/nntplink", "/nntplink2")
    source.set_newsfeeds(f"site:test.*:Tc,Wnm:{command}")
    result = world.feeder(source).run("-C")
    assert (result.returncode, result.stderr) == (0, "") and "links" in result.stdout
    peer.wait_for(source.start().post_new(30))


@pytest.mark.parametrize("last", [["-b", "site", "{}"], ["{}:site"]])
def test_a_second_run_from_cron_exits_quietly(world, last):
    peer, source = world.peer(), world.site("source", start=False)
    source.set_newsfeeds("site:test.*:Tf,Wnm:")
    command = link(world, "-i", "batchfile", *(word.format(peer.address) for word in last))
    feeder = world.feeder(source).spawn(command, subprocess.DEVNULL)
    peer.wait_for(source.start().post_new(5))
    first, said = feeder.process, read(feeder.folder / "stderr")
    assert feeder.spawn(command, subprocess.DEVNULL).process.wait(60) == 0
    peer.wait_for(source.post_new(5))
    assert first.poll() is None and read(feeder.folder / "stderr") == said


def test_the_site_in_a_log_is_found_through_newsfeeds(world):
    peer, source = world.peer(), world.site("source", start=False)
    source.set_newsfeeds(f"site/{peer.address}:test.*:Tl:\nelse:*:Tl:")
    feeder = world.feeder(source).spawn(link(world, "-i", "logfile", peer.address),
                                        subprocess.DEVNULL)
    ids = source.start().post_new(5)
    feeder.wait_until_open(source.log / "news")
    source.ctlinnd("flushlogs")
    peer.wait_for(ids)


def test_a_host_that_is_no_site_is_a_warning(world):
    source = world.site("source", start=False)
    source.set_newsfeeds("one:*:Tl:\ntwo:*:Tl:")
    feeder = world.feeder(source)
    feeder.spawn(link(world, "-i", "logfile", world.peer().address), subprocess.DEVNULL)
    wait_for(lambda: "--site" in feeder.log() + read(feeder.folder / "stderr"))


def test_an_old_file_whose_pid_is_in_use_again_is_sent(world):
    site, peer = world.site("site", start=False), world.peer()
    feeder = world.feeder(site).configure(peer)
    ids = feeder.store(3)
    path = write(site.outgoing / f"peer.{os.getpid()}.tmp", feeder.lines(ids, ""))
    os.utime(path, (time.time() - 10**7,) * 2)
    feeder.start()
    peer.wait_for(ids)


def test_a_log_without_site_names_is_named(world):
    site = world.site("site", start=False, inn_conf="logsitename: false")
    feeder = world.feeder(site).configure(world.peer())
    assert "logsitename" in feeder.run("-C", "--follow-log", site.log / "news").stderr
    feeder.start("--follow-log", site.log / "news").wait_for_log("logsitename")
