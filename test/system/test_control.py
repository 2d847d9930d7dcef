"""ctloutfeed, and signals."""

import itertools
import json
import os
import pty
import re
import signal
import socket
import subprocess
import time

import pytest

from harness.articles import article
from harness.base import AS_NEWS, make_folder, read, wait_for, write
from harness.peer import SILENCE


def test_the_table_fits_80_columns_and_tells_the_trouble(world):
    long_name = "a-peer-with-a-long-name." * 5 + "example"
    rude = world.peer(long_name, lambda command: "400 \x1b[2J<b>" + "very " * 40)
    peer = world.peer()
    feeder = world.feeder().configure(peer, rude).start()
    feeder.feed(12, f"peer {long_name}")
    feeder.wait_for(accepted=12)
    feeder.wait_for(long_name, state="down", pending=12)

    table = feeder.order("status")
    assert max(map(len, table.splitlines())) <= 80 and "\x1b" not in table
    assert re.search(r"^peer +idle +1 +\d+ +12 +0 +0 +0 +0 +0 +- +-$", table, re.M)
    assert re.search(r"^ +down +0 +0 +0 +0 +0 +0 +0 +12 +\d+s +\?$", table, re.M)
    assert "the peer is throttled" in table
    assert f"connection 0: {peer.address}:{peer.port}, ready" in feeder.order("status", "PEER")


def test_time_to_catch_up_is_pending_over_the_net_rate(world):
    peer, feeder = world.pair(lambda command: time.sleep(0.005), up=False)
    feeder.feed(4000)
    feeder.wait_for(pending=4000, catch_up_seconds=None)
    peer.start()
    status = wait_for(lambda: (status := feeder.status())["accepted"] > 300 and status)
    assert status["catch_up_seconds"] == pytest.approx(status["pending"] / status["rate"], rel=0.01)
    assert status["oldest_seconds"] > 0


def test_with_the_daemon_down_status_reports_the_disk(world):
    peer, feeder = world.pair(lambda command: SILENCE if command.verb == "CHECK" else None)
    feeder.feed(30, "peer stranger")
    feeder.wait_for("stranger", pending=30, pending_in_memory=0)
    wait_for(lambda: feeder.checkpoints().keys() == {"peer", "/"})
    feeder.kill()
    result = feeder.ctl("status")
    assert result.returncode == 1 and "The daemon is down" in result.stdout
    status = feeder.ask("status")
    assert status["running"] is False
    assert {entry["name"]: entry["pending"] for entry in status["peers"]} == {"peer": 30,
                                                                              "stranger": 30}
    assert "the daemon is down" in feeder.ctl("flush", "peer").stderr


def test_a_pause_outlives_a_flush(world):
    peer = world.peer()
    source, feeder = world.channel(peer)
    first = wait_for(feeder.daemon)["pid"]
    assert feeder.order("-s", "pause", "peer", "their", "disk is full") == ""
    ids = source.post_new(5)
    source.ctlinnd("flush", "innfeed!")
    wait_for(lambda: feeder.daemon().get("pid", first) != first)
    ids += source.post_new(5)
    feeder.wait_for(state="paused", pause_reason="their disk is full", pending=10)
    assert not peer.articles

    feeder.order("go", "peer")
    peer.wait_for(ids)
    assert "not paused" in feeder.ctl("go", "peer").stderr


def test_flush_retries_at_once(world):
    peer, feeder = world.pair(each="initial-reconnect-time: 1h\nmax-reconnect-time: 1h", up=False)
    ids = feeder.feed(3)
    assert feeder.wait_for(state="down")["retry_seconds"] > 2000
    peer.start()
    feeder.order("flush", "peer")
    peer.wait_for(ids)


def test_drop_asks_first_and_is_for_good(world):
    peer, feeder = world.pair(each="queue-only: true")
    feeder.feed(3000)
    feeder.wait_for(pending=3000)
    for answer in ("", "n\n"):
        result = feeder.ctl("drop", "peer", input=answer)
        assert result.returncode == 1 and "Discard the 3000 articles" in result.stderr
    assert feeder.order("drop", "peer", input="y\n") == "dropped 3000 articles for peer\n"
    feeder.feed(4)
    feeder.wait_for(pending=4)
    assert feeder.ask("drop", "peer", "--force")["dropped"] == 4
    feeder.wait_for(pending=0, dropped=3004)
    feeder.kill()
    assert feeder.status()["pending"] == 0


def test_trace(world):
    peer, feeder = world.pair()
    feeder.order("trace", "peer", "on")
    traced = feeder.feed(1)[0]
    feeder.wait_for_log(f"peer:0 < 239 {traced}")
    feeder.order("trace", "peer", "off")
    quiet = feeder.feed(1)[0]
    feeder.wait_for(accepted=2)
    assert f"peer:0 > CHECK {traced}" in feeder.log() and quiet not in feeder.log()


def test_shutdown_logs_its_reason(world):
    peer, feeder = world.pair()
    assert "is running" in feeder.order("mode")
    feeder.order("shutdown", "new kernel")
    assert feeder.process.wait(60) == 0 and "new kernel" in feeder.log()


def test_every_command_has_json_and_fails_plainly(world):
    peer, feeder = world.pair()
    for command in (["status"], ["mode"], ["metrics"], ["pause", "peer", 'a "b"'], ["go", "peer"],
                    ["flush", "peer"], ["trace", "peer", "off"], ["probe", "peer"], ["reload"],
                    ["export", "peer"], ["drop", "peer", "-f"], ["help"]):
        assert json.loads(feeder.order("--json", *command))["ok"] is True
    for command, status, words in [
            (["status", "nobody"], 1, "no peer nobody"), (["pause", "peer"], 2, "usage"),
            (["trace", "peer", "maybe"], 1, "on or off"), (["frobnicate"], 2, "unknown command"),
            (["export", "../x"], 2, "cannot be the name"), (["probe", "nobody"], 1, "no peer"),
            (["export", "nobody"], 1, "no peer"), ([], 2, "expected a command")]:
        result = feeder.ctl("-s", *command)
        assert (result.returncode, result.stdout) == (status, "") and words in result.stderr
        assert words in feeder.ask(*command)["error"]


def test_a_stuck_client_stalls_nothing_and_a_stuck_daemon_times_out(world):
    peer, feeder = world.pair()
    clients = [socket.socket(socket.AF_UNIX) for _ in range(60)]
    for client, request in zip(clients, [b"", b'["sta', b'["status"]\n', b"\xff{\n", b"x" * 99999]
                               * 12):
        client.connect(str(feeder.backlog / "outfeed.sock"))
        client.send(request)
    feeder.feed(5)
    feeder.wait_for(accepted=5)

    os.kill(feeder.worker(), signal.SIGSTOP)
    result = feeder.ctl("-t", "0.2", "status")
    assert result.returncode == 1 and "did not answer in time" in result.stderr


def test_only_the_news_user_and_root_may_use_the_socket(world):
    peer, feeder = world.pair()
    assert (feeder.backlog / "outfeed.sock").stat().st_mode & 0o777 == 0o660
    assert feeder.ctl("mode", user=0, group=0).returncode == 0
    assert "only root and the news user" in feeder.ctl("mode", user=65534, group=65534).stderr


def test_watch_redraws(world):
    peer, feeder = world.pair()
    with open(world.folder / "watched", "w") as output:
        world.spawn(feeder.command("status", "--watch", program="ctloutfeed"), stdout=output,
                    env=feeder.environment)
    wait_for(lambda: "PEER" in read(world.folder / "watched"))
    feeder.feed(777)
    wait_for(lambda: " 777 " in read(world.folder / "watched"))


def test_one_daemon_among_several_is_found(world):
    site, peer = world.site("site", start=False), world.peer()
    asker = world.feeder(site).configure(peer)
    one, two = world.feeder(site), world.feeder(site)
    one.spawn(one.command("-b", "one", "-p", "first.pid", "-S", "first.status", "-l", "first.log"))
    wait_for(lambda: asker.daemon().get("pid") == one.process.pid)
    two.spawn(two.command("-b", "two", "--instance", "second"))
    wait_for(lambda: "choose with -i: first second" in asker.ctl("mode").stderr)
    assert asker.ask("-i", "second", "mode")["daemon"]["pid"] == two.process.pid
    assert asker.ask("-b", "one", "mode")["daemon"]["pid"] == one.process.pid
    assert int(read(site.run_folder / "first.pid")) == one.process.pid
    wait_for(lambda: read(site.log / "first.status") and read(site.log / "first.log"))


def test_probe_explains_each_step(world, feeder):
    site = world.site("peer", incoming="password: right")
    feeder.configure(site, each="username: me\npassword: right")
    assert [(step["step"], step["result"]) for step in feeder.ask("probe", "peer")["steps"]] == [
        ("address", "ok"), ("greeting", "ok"), ("login", "ok"), ("login", "ok"),
        ("streaming", "ok"), ("offer", "ok")]
    result = feeder.configure(site).ctl("probe", "peer")
    assert result.returncode == 1 and "set username and password" in result.stdout
    site.stop()
    assert "Connection refused" in feeder.ctl("probe", "peer").stdout


@pytest.mark.parametrize("running", [True, False])
def test_the_real_innfeed_sends_an_export(world, running):
    site = world.site("site", start=False)
    lines = site.fill(300, 500)
    refusals = itertools.repeat("438 No", 45)
    peer = world.peer(script=lambda command: (
        None if command.verb != "CHECK" else "431 No" if "0@" in command.argument else
        next(refusals, SILENCE)))
    feeder = world.feeder(site).configure(
        peer, each="max-connections: 1\nhost-queue-highwater: 100\ndefer-time: 60").start()
    feeder.send("".join(f"{line} peer\n" for line in lines))
    feeder.wait_for(refused=45, pending=255)
    if not running:
        feeder.order("export", "peer")  # which also has it write its checkpoints
        feeder.kill()
    batch = feeder.order("export", "peer")
    assert len(batch.splitlines()) == len(set(batch.splitlines()) & set(lines)) == 255
    feeder.close()

    receiver = world.peer("again")  # to innfeed, "peer" is no name
    write(site.etc / "innfeed.conf", "initial-sleep: 1\n" + receiver.peer_entry())
    write(make_folder(site.folder / "spool/back") / "again", batch)
    site.run("innfeed", "-x", "-b", str(site.folder / "spool/back"))
    assert set(receiver.articles) == set(batch.split()[1::2])


def test_resend_by_id_and_by_the_root_of_a_versioned_id(world):
    peer = world.peer()
    site = world.site("site")
    plain, root, exact = "<plain@site.example>", "<faq@site.example>", "<faq$v=2$A@site.example>"
    site.post(map(article, [plain, root, exact]))
    feeder = world.feeder(site).configure(peer)

    make_folder(feeder.backlog)
    feeder.order("resend", "peer", exact, user=0, group=0)
    feeder.start()
    feeder.wait_for(accepted=1)
    result = feeder.ctl("resend", "peer", input="\xef\xbb\xbf<faq$v=3$XYZ@site.example>\r\n\r\n"
                                                f"<faq$v=x@site.example>\n{plain}")
    assert result.returncode == 1 and result.stdout == "not stored: <faq$v=x@site.example>\n"
    feeder.wait_for(accepted=3, pending=0)
    assert peer.arguments("CHECK") == [exact, root, plain]

    feeder.send(f"{site.token(root)} <faq$v=4$B@site.example> peer\n")
    feeder.wait_for(missing=1)


def test_hup_reloads_and_keeps_what_is_unchanged(world):
    kept, moved, removed, added = map(world.peer, ("kept", "moved", "removed", "added"))
    feeder = world.feeder().configure(kept, moved, removed).start()
    feeder.order("pause", "removed", "test")
    feeder.feed(5, "kept moved removed")
    feeder.wait_for("moved", accepted=5)

    elsewhere = world.peer("moved")
    feeder.configure(kept, elsewhere, added, each="response-timeout: 99")
    feeder.signal(signal.SIGHUP)
    feeder.wait_for("removed", state="unconfigured", pending=5)
    ids = feeder.feed(5, "kept moved added")
    for peer in (kept, elsewhere, added):
        peer.wait_for(ids)
    assert len(kept.sessions) == 1 and moved.seen("QUIT")

    feeder.configure("peer kept {\nport-number: none\n}")
    result = feeder.ctl("reload")
    assert result.returncode == 1 and "outfeed.conf:7: port-number" in result.stdout
    assert "port-number" in feeder.daemon()["config_error"]
    added.wait_for(feeder.feed(1, "added"))


def test_hup_reopens_the_log_and_usr_signals_set_the_debug_level(world, feeder):
    log = feeder.folder / "own.log"
    feeder.configure(world.peer(), settings='log-time-format: "[%Y]"').start("-l", log, "-d", "1")
    log.rename(feeder.folder / "old.log")
    feeder.signal(signal.SIGHUP)
    wait_for(lambda: re.match(r"\[\d{4}\] innfeed\[\d+\]: ", read(log)))
    for number, level in (signal.SIGUSR1, 2), (signal.SIGUSR2, 1):
        feeder.signal(number)
        wait_for(lambda: f"debug level {level}" in read(log))


def test_debug_shrinking_bounds_the_log(world, feeder):
    peer, log = world.peer(), feeder.folder / "own.log"
    feeder.configure(peer, settings="debug-shrinking: true\nbacklog-limit: 20000")
    feeder.start("-l", log, "-d", "2")
    feeder.feed(500)
    feeder.wait_for(accepted=500)
    wait_for(lambda: 15000 < log.stat().st_size <= 22000)


def test_int_writes_a_snapshot_but_stops_it_from_a_terminal(world):
    peer, feeder = world.pair()
    feeder.wait_for(connections=1)
    feeder.signal(signal.SIGINT)
    feeder.wait_for_log("connection 0: ")
    peer.wait_for(feeder.feed(1))
    feeder.finish()

    terminal, device = pty.openpty()
    process = subprocess.Popen(["setsid", "--ctty", *feeder.command()], stdin=device,
                               stderr=subprocess.DEVNULL, env=feeder.environment, **AS_NEWS)
    feeder.processes.append(process)
    ids = feeder.store(1)
    os.write(terminal, feeder.lines(ids).encode())
    peer.wait_for(ids)
    os.write(terminal, b"\x03")
    assert process.wait(60) == 0
