"""ctloutfeed report, and the years behind it."""

import time

import pytest

from harness.articles import article, new_ids
from harness.base import read, wait_for, write

DAY = 86400


def row(feeder, *arguments):
    return feeder.ask("report", *arguments)["peers"][0]


def test_a_peer_that_lacks_two_groups(world):
    target = world.site("target")
    source, feeder = world.channel(target)
    for group in ("test.x", "test.y"):
        source.ctlinnd("newgroup", group)

    def post(count, groups, body=b"Hello.\n"):
        source.post(article(message_id, body).replace(b"Newsgroups: test.one",
                                                      b"Newsgroups: " + groups)
                    for message_id in new_ids(count))
    post(9, b"test.x")
    post(6, b"test.y")
    post(25, b"test.one", b"x" * 999 + b"\n")
    post(10, b"test.x,test.one")
    feeder.wait_for("target", accepted=35, rejected=15)

    report = row(feeder, "TARGET")
    assert (report["offered"], report["accepted_share"], report["rejected"]) == (50, 0.7, 15)
    assert report["accepted_bytes"] == feeder.status("target")["accepted_bytes"] > 25000
    assert 0 < report["usual_delay_seconds"] < 60 and report["pattern"] == "!test.x,!test.y"
    assert [day["offered"] for day in report["days"]][-1] > 0
    assert "\n    !test.x,!test.y\n" in feeder.order("report", "target")
    table = feeder.order("report")
    assert table.splitlines()[-1].split()[:3] == ["target", "50", "70.0%"]
    source.stop()
    wait_for(lambda: not feeder.daemon().get("pid"))
    assert feeder.order("report") == table


def test_a_group_in_which_it_accepts_others_is_not_in_the_pattern(world):
    peer, feeder = world.pair()
    spam = feeder.store(5)
    peer.script = lambda command: command.verb == "TAKETHIS" and command.argument in spam and "439"
    feeder.send(feeder.lines(spam))
    feeder.wait_for(rejected=5)
    assert row(feeder, "peer")["pattern"] == "!test.one"
    feeder.feed(3)
    feeder.wait_for(accepted=3)
    assert row(feeder, "peer")["pattern"] is None


def test_500_days_are_summed_away_into_a_few_kilobytes(world, feeder):
    peer = world.peer()
    feeder.configure(peer).start().feed(1)
    feeder.wait_for(accepted=1)
    feeder.terminate()
    day, now = feeder.backlog / "outfeed.record/day", int(time.time())
    counts = "1000 9000 10 1 0 0 0 1 3000000 6 640640"
    old = "".join(f"count {(now - days * DAY) // 1800} peer {counts}\n"
                  for days in range(500, 1, -1) for _ in range(6))
    write(day, old + f"count {(now - 100 * DAY) // 1800} gone 1 0 0 0 0 0 0\n" + read(day))
    before = feeder.ask("report", "peer", "--since", "380d")

    feeder.start()
    wait_for(lambda: day.stat().st_size < 1000)
    assert feeder.ask("report", "peer", "--since", "380d") == before
    assert (day.parent / "year/peer").stat().st_size < 10000
    report = before["peers"][0]
    assert report["accepted"] == 379 * 6000 + 1 and len(report["months"]) in (13, 14)
    assert report["down_seconds"] == 379 * 36 and 0.2 < report["usual_delay_seconds"] < 0.3
    assert row(feeder, "peer")["accepted"] == 28 * 6000 + 1
    assert "gone" not in feeder.order("report") and "gone" in feeder.order("report", "--since=200d")

    # As after a crash between the two files.
    feeder.terminate()
    write(day, old + read(day))
    assert feeder.ask("report", "peer", "--since", "380d") == before


def test_time_down_counts_across_a_restart(world):
    peer, feeder = world.pair(up=False)
    feeder.feed(1)
    wait_for(lambda: (feeder.status()["down_seconds"] or 0) > 2.5)
    feeder.terminate()
    assert 1 <= row(feeder)["down_seconds"] < 600


def test_instances_are_added_up(world):
    peer, source = world.peer(), world.site("source", start=False)
    feeder = world.feeder(source).configure(peer)
    source.set_newsfeeds("".join(
        f"{name}:test.*:Tc,Wnm:{world.programs.bin}/outfeed --instance {name} --peer peer\n"
        for name in ("one", "two")))
    source.start().post_new(7)
    wait_for(lambda: row(feeder)["offered"] == 14)
    assert row(feeder, "-i", "one")["offered"] == 7


@pytest.mark.parametrize("arguments, code, words", [(["nobody"], 1, "there is no peer nobody"),
                                                    (["--since", "soon"], 2, "--since soon")])
def test_a_bad_request(world, arguments, code, words):
    result = world.pair()[1].ctl("report", *arguments)
    assert result.returncode == code and words in result.stderr
