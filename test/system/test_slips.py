"""No slip of the operator's loses an article, and -C passes only what will work."""

import contextlib
import shutil
import socket
import struct

import pytest

from harness.base import NEWS, give, make_folder, read, wait_for, write
from harness.setups import halves


def replace_channel(source, feeder, command):
    source.set_newsfeeds(f"innfeed!:!*:Tc,Wnm*:{command}\npeer:test.*:Tm:innfeed!")
    source.ctlinnd("reload", "newsfeeds", "test")


@pytest.mark.parametrize("flags", ["--confg innfeed.conf", "-y 300", "-c nowhere.conf", "-C", "-x",
                                   "--follow peer", "-b /proc/nowhere", "-e lots", "-h",
                                   "-l /proc/no/log", "-p /proc/no/pid"])
def test_a_slip_in_newsfeeds_loses_nothing(world, flags):
    peer = world.peer()
    source, feeder = world.channel(peer, flags=flags)
    ids = source.post_new(30)
    wait_for(lambda: feeder.daemon().get("lines") == 30, source.logs)
    replace_channel(source, feeder, world.programs.bin / "outfeed")
    peer.wait_for(ids)


def test_a_backlog_directory_that_cannot_be_made_has_a_stand_in_until_it_can(world):
    peer, shut = world.peer(start=False), world.folder / "shut"
    shut.mkdir()
    source, feeder = world.channel(peer, settings=f"backlog-directory: {shut}/backlog")
    ids = source.post_new(30)
    feeder.wait_for(pending=30)
    assert f"{shut}/backlog" in feeder.order("status") and feeder.ctl("health").returncode > 0
    give(shut)
    wait_for(lambda: feeder.daemon().get("backlog_directory") == f"{shut}/backlog")
    peer.start().wait_for(ids)


def test_root_becomes_the_news_user_first(world):
    site, peer = world.site("site", start=False), world.peer()
    feeder = world.feeder(site).configure(peer)
    ids = feeder.store(3)
    assert feeder.run(input=feeder.lines(ids), user=0, group=0).returncode == 0
    assert list(peer.articles) == ids
    assert {path.stat().st_uid for path in site.folder.rglob("*")} == {NEWS.pw_uid}


def test_a_file_of_roots_is_named_and_costs_nothing(world):
    peer, source = world.peer(), world.site("source", start=False)
    feeder = world.feeder(source).configure(peer)
    claims = make_folder(source.backlog) / "outfeed.claims"
    claims.touch(0o600)
    source.set_newsfeeds(f"innfeed!:!*:Tc,Wnm*:{world.programs.bin}/outfeed\npeer:*:Tm:innfeed!")
    assert "outfeed.claims" in feeder.run("-C").stderr
    peer.close()
    ids = source.start().post_new(30)
    wait_for(lambda: feeder.daemon().get("lines") == 30, source.logs)
    assert "outfeed.claims" in feeder.order("status")
    source.stop()
    wait_for(lambda: not feeder.ask("status")["running"])

    claims.unlink()
    peer.start()
    source.start()
    peer.wait_for(ids)


def test_the_backlog_of_the_halves_is_taken_over_by_the_one_service(world):
    peer = world.peer(start=False)
    source, feeders = halves(world, peer)
    ids = source.post_new(60)
    wait_for(lambda: sum(feeder.status()["pending"] for feeder in feeders) == 60)
    for feeder in feeders:
        feeder.terminate()
    ids += source.post_new(40)
    source.set_newsfeeds("outfeed!:!*:Tf,Wnm*:\npeer:test.*:Tm:outfeed!")
    source.ctlinnd("reload", "newsfeeds", "test")
    one = world.feeder(source)
    assert "innfeed-half1" in one.run("-C").stderr
    one.start("--follow", "outfeed!")
    peer.start().wait_for(ids)


@pytest.mark.parametrize("breakage, words", [
    (lambda site: site.set_newsfeeds("f:!*:Tc,Wnm*:/no/outfeed\na:*:Tm:f"), "/no/outfeed"),
    (lambda site: write(site.etc / "outfeed.conf", "backlog-directory: /proc/no"), "/proc/no"),
    (lambda site: (site.folder / "buffer").unlink(), "buffer")],
    ids=["program", "directory", "spool"])
def test_check_fails_on_what_will_not_work(world, breakage, words):
    site = world.site("site", method="cnfs")
    feeder = world.feeder(site).configure("peer a {\n}")
    assert feeder.run("-C").returncode == 0
    breakage(site)
    result = feeder.run("-C")
    assert words in result.stderr and result.returncode == 1


def test_check_fails_for_want_of_history_only_where_that_is_needed(world):
    site = world.site("site", start=False)
    feeder = world.feeder(site).configure("peer a {\n}")
    (site.folder / "db/history.dir").unlink()
    for arguments, status in ([], 0), (["--follow-log", "news"], 1):
        result = feeder.run("-C", *arguments)
        assert "history" in result.stderr and result.returncode == status


def test_innds_notify_socket_is_left_alone(world):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(str(world.folder / "notify"))
        (world.folder / "notify").chmod(0o666)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
        peer, source = world.peer(), world.site("source", start=False)
        world.feeder(source).configure(peer)
        source.set_newsfeeds(f"f:!*:Tc,Wnm*:{world.programs.bin}/outfeed\npeer:*:Tm:f")
        source.environment["NOTIFY_SOCKET"] = str(world.folder / "notify")
        peer.wait_for(source.start().post_new(3))
        senders = set()
        with contextlib.suppress(BlockingIOError):
            while True:
                credentials = listener.recvmsg(4096, 64, socket.MSG_DONTWAIT)[1][0][2]
                senders.add(struct.unpack("iii", credentials)[0])
        assert senders == {source.process.pid}


def test_a_service_is_found_after_pathrun_is_gone(world):
    site = world.site("site", start=False)
    site.set_newsfeeds("outfeed!:!*:Tf,Wnm*:\npeer:*:Tm:outfeed!")
    write(site.outgoing / "outfeed!", "")
    feeder = world.feeder(site).configure(world.peer()).start("--follow", "outfeed!")
    shutil.rmtree(site.run_folder)
    assert feeder.ask("status")["daemon"]["pid"] == feeder.process.pid
    make_folder(site.run_folder)
    wait_for(lambda: read(site.run_folder / "innfeed.pid"))
    assert "cannot" not in feeder.log()


def test_a_command_given_to_the_daemon_points_to_ctloutfeed(feeder):
    for name in (command["name"] for command in feeder.configure().ask("help")["commands"]):
        result = feeder.run(name)
        assert result.returncode == 2 and f"ctloutfeed {name}" in result.stderr


def test_probe_says_that_it_cannot_see_a_credential(world, feeder):
    peer = world.peer(script=lambda command: {"AUTHINFO USER": "381 More"}.get(command.verb))
    feeder.configure(peer, each="username: me\npassword-file: credential")
    result = feeder.ctl("probe", "peer")
    assert "credential" in result.stdout and "cannot be fed" not in result.stdout + result.stderr


@pytest.mark.parametrize("name, is_inherited", [("innfeed.conf", False), ("outfeed.conf", True)])
def test_a_login_at_the_top_of_the_file(world, name, is_inherited):
    site = world.site("site", start=False)
    peer = world.peer(script=lambda command: "281 Ok" if command.verb == "AUTHINFO USER" else None)
    feeder = world.feeder(site)
    feeder.config = site.etc / name
    feeder.configure(peer, settings="username: me\npassword: secret")
    check = feeder.run("-C")
    assert check.returncode == 0 and "secret" not in check.stdout + check.stderr
    assert "entries: peer" in check.stdout if is_inherited else "username" in check.stderr
    peer.wait_for(feeder.start().feed(1))
    assert bool(peer.seen("AUTHINFO USER")) == is_inherited


def test_values_that_innfeed_lives_with_are_warnings(world):
    site, peer = world.site("site", start=False), world.peer()
    feeder = world.feeder(site)
    feeder.config = site.etc / "innfeed.conf"
    feeder.configure(peer, settings=(
        "backlog-factor: 0.0\nconnection-stats: 1\nstats-period: -1\ndebug-level: -3\n"
        "backlog-rotate-period: 0\ndns-retry: -1\nbacklog-highwater: 0\nno-check-high: 150.0\n"
        "no-check-low: -1.0\nmax-queue-size: 0\ninitial-connections: 99\narticle-timeout: -1\n"
        "backlog-limit: -1\nhost-queue-highwater: 0\nstdio-fdmax: -1\nuse-mmap: 1\n"
        "status-file: /proc/no/status\npid-file: /proc/no/pid\n"))
    check = feeder.run("-C")
    assert check.returncode == 0 and "backlog-factor" in check.stderr
    peer.wait_for(feeder.start().feed(5))


@pytest.mark.parametrize("entries", [
    "f:!*:Tx,Wnm*:{bin}/outfeed\na:*:Tm:f",
    "f:!*:Tc,Wnm*:{bin}/outfeed\na:*:Tm:f\nlog:*:Tc,Wm:/usr/bin/logger -t innfeed",
    "f:!*:Tc,Wnm*:{bin}/startinnfeed -y\na:*:Tm:f",
    "# not continued \\ \nf:!*:Tc,Wnm*:{bin}/outfeed\na:*:Tm:f",
    "$A=*\nf:!*:Tc,Wnm*:{bin}/outfeed\na:$A_b:Tm:f"])
def test_newsfeeds_is_read_as_innd_reads_it(world, entries):
    site = world.site("site", start=False)
    site.set_newsfeeds(entries.format(bin=world.programs.bin))
    result = world.feeder(site).configure("peer a {\n}").run("-C")
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("line, key", [("port: 433", "port-number"), ("hostname: a", "ip-name")])
def test_a_usual_word_leads_to_the_key(feeder, line, key):
    assert f"did you mean {key}?" in feeder.configure(f"peer a {{\n{line}\n}}").run("-C").stderr


def test_a_no_break_space_is_a_space(world, feeder):
    peer = world.peer()
    peer.wait_for(feeder.configure(peer.peer_entry().replace(": ", ":\u00a0")).start().feed(1))


@pytest.mark.parametrize("layout, end", [("{token} {id}", "\r"), ("{id}", "\n"), ("{id}", "\r\n")])
def test_batches_are_read_as_meant(world, layout, end):
    site, peer = world.site("site"), world.peer()
    ids = site.post_new(4)
    write(site.backlog / "peer", "".join(layout.format(token=site.token(i), id=i) + end
                                         for i in ids))
    world.feeder(site).configure(peer).start()
    peer.wait_for(ids)


def test_what_cannot_be_read_is_never_deleted(world, feeder):
    peer, other = world.peer(), world.peer("other")
    ids = feeder.store(1)
    write(feeder.backlog / "peer", feeder.lines(ids, "") + "first,odd\nsecond,odd\n")
    senseless = write(feeder.backlog / "other", "nothing,else\n")
    feeder.configure(peer, other).start()
    peer.wait_for(ids)
    wait_for(lambda: read(feeder.backlog / "outfeed.unreadable") == "first,odd\nsecond,odd\n")
    feeder.wait_for_log("outfeed.unreadable")
    feeder.wait_for_log(f"{senseless}: has no line that names an article")
    assert senseless.exists()


def test_a_pause_keeps_articles_even_with_no_backlog(world):
    peer, feeder = world.pair(each="no-backlog: true\nhost-queue-highwater: 5")
    feeder.order("pause", "peer", "test")
    ids = feeder.feed(50)
    feeder.wait_for(pending=50, pending_in_memory=0)
    feeder.order("go", "peer")
    peer.wait_for(ids)


def test_an_unreadable_article_at_the_head_of_strict_order_is_shown(world):
    peer, feeder = world.pair(each="backlog-feed-first: true\nmax-connections: 1")
    ids = feeder.store(5)
    feeder.path(ids[0]).chmod(0)
    feeder.send(feeder.lines(ids))
    wait_for(lambda: "Permission denied" in feeder.order("status"))
    assert "Permission denied" in feeder.status()["reason"] and not peer.articles
    feeder.path(ids[0]).chmod(0o644)
    peer.wait_for(ids)
    assert list(peer.articles) == ids
