"""ctloutfeed handback, and the real innfeed after it."""

import subprocess

import pytest

from harness.base import AS_NEWS, append, read, wait_for, write
from harness.setups import halves


def run_innfeed(world, source, peer):
    write(source.etc / "innfeed.conf", "initial-sleep: 1\n" + peer.peer_entry())
    world.spawn([world.programs.inn / "bin/innfeed", "-x"], env=source.environment,
                cwd=source.folder, stdin=subprocess.DEVNULL, **AS_NEWS)


def test_handback_takes_everything_from_every_instance(world):
    peer = world.peer("far", start=False)  # to innfeed, "peer" is no name
    source, feeders = halves(world, peer)
    ids = source.post_new(60)
    wait_for(lambda: sum(feeder.status("far")["pending"] for feeder in feeders) == 60)
    asker = world.feeder(source)
    assert "stop it first" in asker.ctl("handback").stderr
    for feeder in feeders:
        feeder.terminate()
    ids += source.post_new(40)
    source.set_newsfeeds("")
    source.ctlinnd("reload", "newsfeeds", "test")
    bystander = write(source.outgoing / "uucp", "somebody else's\n")

    assert "100 articles" in asker.order("handback")
    assert list(source.outgoing.iterdir()) == [bystander]
    assert "handed 0 articles" in asker.order("handback")
    run_innfeed(world, source, peer.start())
    peer.wait_for(ids)


@pytest.mark.parametrize("how", ["handback", "take over"])
@pytest.mark.parametrize("site, items, flags", [
    ("far", "Wnm", []), ("far", "Wn", []), ("far", "Wm", []), ("far", "Wbmtn", []),
    ("feed", "Wmn*", []), ("feed", "W*nm", []), ("feed", "Wnm", ["--peer", "far"])])
def test_the_unread_lines_of_a_file_feed_in_any_layout(world, site, items, flags, how):
    if flags and how != "handback":
        flags, site = [], "far"
    peer, source = world.peer("far", start=False), world.site("source", start=False)
    source.set_newsfeeds(f"{site}:test.*:Tf,{items}:" if "*" not in items else
                         f"{site}:!*:Tf,{items}:\nfar:test.*:Tm:{site}")
    service, asker = world.feeder(source).configure(peer), world.feeder(source)
    service.place = ["-b", f"{source.backlog}-{site}", "--instance", site]
    service.start("--follow", site, *flags)
    ids = source.start().post_new(50)
    service.wait_for("far", pending=50)
    service.terminate()
    ids += source.post_new(50)
    source.set_newsfeeds("outfeed!:!*:Tf,Wnm*:\nfar:test.*:Tm:outfeed!" * (how != "handback") or
                         "far:test.*:Tm:innfeed!\ninnfeed!:!*:Tc,Wnm*:/bin/cat")
    source.ctlinnd("reload", "newsfeeds", "test")

    if how == "handback":
        assert "handed 100 articles" in asker.order("handback")
        assert sorted(read(source.backlog / "far").split()[1::2]) == sorted(ids)
        assert not (source.outgoing / site).exists()
    else:
        asker.start("--follow", "outfeed!")
        peer.start().wait_for(ids)


@pytest.mark.parametrize("described", [True, False], ids=["described", "as 1.1 left it"])
def test_each_innfeed_gets_its_own(world, described):
    one, two = world.peer("one", start=False), world.peer("two", start=False)
    source = world.site("source", start=False)
    write(source.etc / "innfeed.conf", "initial-sleep: 1\n" + one.peer_entry())
    write(source.etc / "second.conf", "initial-sleep: 1\nbacklog-directory: second\n"
                                      "pid-file: second.pid\n" + two.peer_entry())

    def run(program):
        source.set_newsfeeds(f"a!:!*:Tc,Wnm*:{program}\nb!:!*:Tc,Wnm*:{program} -c second.conf\n"
                             "one:test.*:Tm:a!\ntwo:test.*:Tm:b!")

    run(world.programs.bin / "outfeed")
    ids, asker = source.start().post_new(50), world.feeder(source)
    wait_for(lambda: asker.status("one").get("pending") == asker.status("two").get("pending") == 50)
    source.stop()
    run(world.programs.inn / "bin/innfeed")
    if not described:
        wait_for(lambda: not list(source.run_folder.glob("*.sock")))
        subprocess.run(["rm", "-r", source.folder / "spool/outfeed.instances"], check=True)

    wait_for(lambda: asker.ctl("handback").returncode == 0)
    one.start(), two.start(), source.start()
    one.wait_for(ids)
    two.wait_for(ids)


@pytest.mark.parametrize("name, peers", [("far.B.00000001", ""), ("outfeed!", "far")])
def test_a_file_with_a_line_that_makes_no_sense_is_kept(world, name, peers):
    site = world.site("site", start=False)
    feeder = world.feeder(site).configure("peer far {\n}")
    ids = feeder.store(2)
    path = write((site.outgoing if peers else site.backlog) / name,
                 feeder.lines(ids, peers) + "odd,line\n")
    before, result = read(path), feeder.ctl("handback")
    assert result.returncode == 1 and f"{path} is kept" in result.stderr and read(path) == before
    assert read(site.backlog / "far").split()[1::2] == ids


@pytest.mark.parametrize("name", ["far.B.00000001", "far"])
def test_a_file_that_is_open_for_writing_is_kept(world, name):
    site = world.site("site", start=False)
    feeder = world.feeder(site).configure("peer far {\n}")
    old, new = feeder.store(2), feeder.store(1)
    write(site.backlog / "far.R", feeder.lines(old, ""))
    append(site.backlog / name, feeder.lines(old, ""))
    with open(site.backlog / name, "a") as writer:
        assert feeder.ctl("handback").returncode == 1
        writer.write(feeder.lines(new, ""))
    feeder.order("handback")
    assert set(read(site.backlog / "far").split()[1::2]) == {*old, *new}
