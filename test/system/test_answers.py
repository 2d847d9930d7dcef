"""What became of this article, what is waiting, and is all well?"""

import fcntl
import json
import re
import socket
import subprocess
import time

import pytest

from harness.articles import new_ids
from harness.base import NEWS, PORT, loopback_address, make_folder, memory_kb, read, wait_for, write
from harness.peer import SILENCE


def rows(feeder, message_id):
    return {row["peer"]: row for row in feeder.ask("article", message_id)["peers"]}


def waiting(feeder, ages, peer="peer"):
    """Writes a backlog whose entries have waited for so many minutes."""
    ids = feeder.store(len(ages))
    now = time.time()
    write(feeder.backlog / f"{peer}.B.60000000", "".join(
        f"{feeder.path(i)} {i} t={int((now - age * 60) * 1000)}\n" for i, age in zip(ids, ages)))
    return ids


@pytest.mark.parametrize("end", ["none", "terminate", "kill"])
def test_article_has_a_row_for_each_peer(world, feeder, end):
    replies = {"refuses": {"CHECK": "438 {} Got it"}, "rejects": {"TAKETHIS": "439 {} <b>Spam"},
               "defers": {"CHECK": "431 {} Later"}, "takes": {}, "small": {}}
    peers = [world.peer(name, lambda command, script=script: script.get(command.verb, "").format(
        command.argument)) for name, script in replies.items()]
    feeder.configure(*peers[:-1], peers[-1].peer_entry("max-article-size: 10"),
                     world.peer("down", start=False), settings="defer-time: 1h").start()
    (message_id,), gone = feeder.feed(1, " ".join(replies) + " down"), new_ids(1)
    feeder.send(feeder.lines(gone, "takes"))
    wanted = {"refuses": "refused", "rejects": "rejected", "defers": "pending",
              "takes": "accepted", "small": "dropped", "down": "pending"}
    feeder.wait_for("takes", missing=1)
    feeder.wait_for("defers", deferred=1)
    wait_for(lambda: {peer: row["outcome"] for peer, row in rows(feeder, message_id).items()} ==
             wanted, lambda: rows(feeder, message_id))
    assert "Connection refused" in rows(feeder, message_id)["down"]["reason"]
    if end != "none":
        getattr(feeder, end)()

    found = rows(feeder, message_id.strip("<>"))
    assert {peer: row["outcome"] for peer, row in found.items()} == wanted
    assert "<b>Spam" in found["rejects"]["reason"] and "Got it" in found["refuses"]["reason"]
    assert "max-article-size" in found["small"]["reason"] and found["takes"]["delay_seconds"] < 60
    assert found["defers"]["deferrals"] == 1
    assert str(feeder.path(gone[0])) in rows(feeder, gone[0])["takes"]["reason"]
    text = feeder.order("article", message_id)
    assert re.search(r"(?m)^rejects +rejected .*Spam$", text) and "reaches back to" in text
    assert feeder.ctl("article", "<never@outfeed.test>").returncode == 1


def test_the_record_keeps_its_size_and_says_how_far_it_reaches(world):
    peer, feeder = world.pair(lambda command: "438 No" if command.verb == "CHECK" else None,
                              settings="record-size: 100k")
    ids = [f"<{n:x}.{n * 2654435761 % 2**32:x}@outfeed.test>" for n in range(30_000)]
    feeder.send("".join(f"/nowhere/file {i} peer\n" for i in ids))
    feeder.wait_for(refused=len(ids))
    assert rows(feeder, ids[-1])["peer"]["outcome"] == "refused"
    assert sum(path.stat().st_size for path in feeder.files("outfeed.record/outcomes*")) <= 102_400
    answer = feeder.ask("article", ids[0])
    assert not answer["peers"] and answer["record_since"] >= feeder.daemon()["started"]


def test_the_record_gives_way_on_a_full_disk(world):
    peer, feeder = world.pair()
    old = feeder.feed(5)
    peer.wait_for(old)
    wait_for(lambda: rows(feeder, old[0]) and feeder.files("outfeed.record/outcomes*"))
    feeder.fault("full")
    peer.wait_for(feeder.feed(5))
    wait_for(lambda: not feeder.files("outfeed.record/outcomes*"))
    feeder.fault("full", None)
    wait_for(lambda: rows(feeder, feeder.feed(1)[0]).get("peer", {}).get("outcome") == "accepted")


def test_the_reason_for_rejections_is_learnt_from_the_real_innd(world):
    picky = world.site("peer")
    picky.ctlinnd("rmgroup", "test.one")
    source, feeder = world.channel(picky)
    wait_for(lambda: source.post_new(50) and "Unwanted newsgroup" in feeder.order("status", "peer"))
    assert "warning: it rejects nearly every article" in feeder.order("status")
    assert "rejects nearly every article" in feeder.log()

    picky.ctlinnd("newgroup", "test.one")
    wait_for(lambda: source.post_new(50) and "warning" not in feeder.order("status"))


def test_the_commonest_reasons_have_counts(world):
    peer, feeder = world.pair(each="defer-time: 1h")
    ids = feeder.store(30)
    peer.script = lambda command: (
        f"439 {command.argument} Too old" if command.verb == "TAKETHIS" and
        command.argument in ids[:7] else f"431 {command.argument} Busy"
        if command.argument in ids[7:10] else None)
    feeder.send(feeder.lines(ids))
    status = feeder.wait_for(accepted=20, rejected=7, deferred=3)
    assert status["rejection_reasons"] == [{"reason": "439 Too old", "count": 7}]
    assert status["deferral_reasons"] == [{"reason": "431 Busy", "count": 3}]


def test_probe_suggests_tls_for_a_silent_port(world, feeder):
    feeder.configure(world.peer(script=lambda command: SILENCE))
    assert "tls: implicit" in feeder.ctl("-t", "1", "probe", "peer").stdout


@pytest.mark.parametrize("running", [False, True])
def test_queue_and_drop(world, feeder, running):
    peer = world.peer(start=False)
    ids = waiting(feeder.configure(peer), [3000, 200, 100, 100, 15, 1, 1])
    if running:
        feeder.start().wait_for(pending=7)
    assert feeder.ask("queue")["peers"][0]["by_age"] == [2, 0, 1, 0, 0, 2, 1, 0, 0, 1]
    entries = feeder.ask("queue", "peer")["entries"]
    assert [entry["id"] for entry in entries] == ids and entries[1]["age_seconds"] // 60 == 200

    assert feeder.ask("drop", "peer", ids[5].strip("<>"), "<no@such.test>")["dropped"] == 1
    assert feeder.ask("-f", "drop", "peer", "--older-than", "2h")["dropped"] == 2
    assert rows(feeder, ids[0])["peer"]["outcome"] == "dropped"
    if not running:
        feeder.start()
    peer.start()
    feeder.wait_for(accepted=4, pending=0)
    assert set(peer.articles) == {*ids[2:5], ids[6]}


def test_a_daemon_that_has_just_started_shows_no_empty_backlog(world, feeder):
    """It waits for its first scan, though for no more than a second."""
    line = feeder.lines(feeder.configure(world.peer(start=False)).store(1), "")
    make_folder(feeder.backlog)
    for number in range(5000):
        (feeder.backlog / f"peer.B.{0x60000000 + number:08x}").write_text(line)
    feeder.spawn(feeder.command())
    with socket.socket(socket.AF_UNIX) as client:  # ctloutfeed would come too late
        while client.connect_ex(str(feeder.backlog / "outfeed.sock")):
            assert feeder.process.poll() is None
        client.settimeout(60)
        client.sendall(b'["status"]\n')
        status = json.loads(client.makefile().readline())
    assert status["peers"][0]["pending"] > 0 or status["daemon"]["uptime_seconds"] >= 1


def test_queue_takes_flat_memory(world, release_programs):
    world.programs = release_programs
    feeder = world.feeder().configure("peer peer {\n}")
    write(feeder.backlog / "peer.B.60000000", "/a/file <a@outfeed.test>\n" * 2_000_000)
    lister = world.spawn(feeder.command("--json", "queue", "peer", program="ctloutfeed"),
                         stdout=subprocess.PIPE)
    assert len(lister.stdout.read(100_000_000)) == 100_000_000
    assert memory_kb(lister.pid) < 20_000


def test_pause_and_go_with_the_daemon_down_and_for_all(world, feeder):
    one, two = world.peer("one"), world.peer("two")
    feeder.configure(one, two).order("pause", "--all", "moving", "house")
    ids = feeder.start().feed(3, "one two")
    for name in ("one", "two"):
        feeder.wait_for(name, state="paused", pause_reason="moving house", pending=3)
    feeder.terminate()
    feeder.order("go", "one")
    feeder.start()
    one.wait_for(ids)
    assert not two.articles
    feeder.order("go", "--all")
    two.wait_for(ids)
    sessions = [*one.sessions, *two.sessions]
    feeder.order("flush", "--all")
    wait_for(lambda: not any(session.open for session in sessions))


def health(feeder, *options):
    result = feeder.ctl("health", *options)
    word = ["OK", "WARNING", "CRITICAL", "UNKNOWN"][result.returncode]
    assert re.fullmatch(rf"OUTFEED {word}: [^|\n]+(\|( \w+=\d+[sB]?;[\d:]*;[\d:]*;0)+)?\n",
                        result.stdout), result
    assert feeder.ask("health", *options)["code"] == result.returncode
    return word, result.stdout


def test_health(world, feeder):
    peer = world.peer()
    assert health(feeder.configure(peer))[0] == "CRITICAL"
    peer.wait_for(feeder.start().feed(1))
    assert health(feeder)[0] == "OK"
    assert health(feeder, "--warning-free", "1000000G")[0] == "WARNING"
    assert feeder.ctl("health", "--warning-age", "soon").returncode == 3

    peer.close()
    feeder.feed(4)
    feeder.wait_for(state="down", pending=4)
    word, line = health(feeder)
    assert word == "WARNING" and "peer is down" in line and " pending=4;" in line
    assert health(feeder, "--down-for", "1h")[0] == "OK"
    assert health(feeder, "--critical-pending", "4")[0] == "CRITICAL"
    word, line = health(feeder, "--critical-age", "1ms")
    assert word == "CRITICAL" and "behind" in line

    feeder.configure("peer peer {\nport-number: many\n}")
    assert "port-number" in health(feeder)[1]


@pytest.mark.parametrize("end", ["terminate", "kill"])
def test_the_day_outlives_the_daemon_and_lasts_24_hours(world, end):
    peer, feeder = world.pair()
    feeder.feed(7)
    last = feeder.wait_for(accepted=7)["last_accepted"]
    wait_for(lambda: sum(map(int, re.findall(r"(?m)^count \d+ peer (\d+)",
                                             read(feeder.backlog / "outfeed.record/day")))) == 7)
    getattr(feeder, end)()
    assert feeder.status()["day"]["accepted"] == 7
    feeder.fault("clock", str(20 * 3600))
    feeder.start().feed(2)
    assert feeder.wait_for(accepted=2)["day"]["accepted"] == 9
    feeder.terminate()
    feeder.fault("clock", str(25 * 3600))
    feeder.start()
    status = feeder.status()
    assert status["day"]["accepted"] == 2 and status["last_accepted"] > last + 19 * 3600


def test_the_first_status_waits_for_the_day_but_not_for_ever(world):
    peer, feeder = world.pair()
    peer.wait_for(feeder.feed(7))
    feeder.terminate()
    with open(feeder.backlog / "outfeed.record/day") as day:
        fcntl.flock(day, fcntl.LOCK_EX)
        start = time.monotonic()
        assert feeder.start().ask("status")["running"]
        assert time.monotonic() > start + 5
    wait_for(lambda: feeder.status()["day"]["accepted"] == 7)


def test_one_row_for_a_long_name_and_a_peer_that_has_recovered_looks_well(world):
    name = "feeder.eternal-november.example.org"
    peer = world.peer(name, start=False)
    feeder = world.feeder().configure(peer).start()
    feeder.feed(12, name)
    feeder.wait_for(name, state="down")
    peer.start()
    feeder.wait_for(name, accepted=12)
    text = feeder.order("status")
    assert re.search(rf"(?m)^{name} +idle .* 12 ", text) and "refused" not in text


def test_a_bad_configuration_is_shown_with_the_daemon_down(feeder):
    feeder.configure("peer peer {\nport-number: many\n}")
    result = feeder.ctl("status")
    assert "outfeed.conf:" in result.stdout + result.stderr


def test_status_shows_every_instance(world):
    up, down = world.peer("up"), loopback_address()
    source = world.site("source", start=False)
    feeder = world.feeder(source).configure(up)
    source.set_newsfeeds(f"main!:!*:Tc,Wnm*:{world.programs.bin}/outfeed\nup:test.*:Tm:main!\n"
                         f"link:test.*:Tc,Wnm:{world.programs.bin}/nntplink "
                         f"--set port-number={PORT} {down}")
    up.wait_for(source.start().post_new(30))

    def shows_both():
        text = feeder.ctl("status").stdout
        return re.search(r"(?m)^up .* 30 ", text) and re.search(rf"(?m)^{down} .* 30 ", text)
    wait_for(shows_both, lambda: feeder.ctl("status").stdout)
    assert feeder.ask("-i", "link", "status")["peers"][0]["pending"] == 30
    assert feeder.ask("-i", "main!", "status")["peers"][0]["name"] == "up"
    wrong = feeder.ctl("-i", "lnk", "status")
    assert wrong.returncode != 0 and "main!" in wrong.stderr and down in wrong.stderr

    source.stop()
    wait_for(lambda: not any(each["running"] for each in feeder.ask("status")["instances"]))
    assert re.search(rf"(?m)^{down} +stopped .* 30 ", feeder.ctl("status").stdout)


def test_the_group_may_read_and_nothing_else(world):
    peer, feeder = world.pair(up=False)
    ids = feeder.feed(3)
    feeder.wait_for(pending=3, pending_in_memory=0)
    member = {"user": 65534, "group": 65534, "extra_groups": [NEWS.pw_gid]}
    for command in (["status"], ["mode"], ["metrics"], ["queue", "peer"], ["article", ids[0]]):
        assert json.loads(feeder.ctl("--json", *command, **member).stdout)["ok"]
    assert feeder.ctl("health", **member).returncode == 1
    for command in (["pause", "peer", "x"], ["-f", "drop", "peer"], ["shutdown", "x"], ["reload"],
                    ["flush", "peer"], ["trace", "peer", "on"]):
        assert feeder.ctl(*command, **member).returncode == 1
    feeder.wait_for(state="down", pending=3)
