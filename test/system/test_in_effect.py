"""The files are held against what runs, and monitoring notices loss."""

import json
import os
import subprocess

import pytest

from harness.base import PROJECT, UNPACKED, make_folder, read, wait_for, write

FIRING = 'count by (severity) (ALERTS{alertstate="firing"})'
RELOAD = "ctlinnd reload newsfeeds outfeed"


def all_say(feeder, *words):
    """-C, status and health each have all the words."""
    for result in (feeder.run("-C"), feeder.ctl("status"), feeder.ctl("health")):
        said = " ".join((result.stdout + result.stderr).split())
        assert all(word in said for word in words), result
    assert result.returncode != 0


def wait_until_well(feeder):
    wait_for(lambda: feeder.ctl("health").returncode == 0, lambda: feeder.ctl("health").stdout)
    assert "not in effect" not in feeder.run("-C").stderr


def with_innfeed(world):
    peer, source = world.peer("known"), world.site("source", start=False)
    write(source.etc / "innfeed.conf", "initial-sleep: 1\n" + peer.peer_entry())
    feeder = world.feeder(source).configure(peer)
    make_folder(feeder.backlog)
    old = f"innfeed!:!*:Tc,Wnm*:{world.programs.inn}/bin/innfeed\n"
    new = f"innfeed!:!*:Tc,Wnm*:{world.programs.bin}/outfeed\n"
    return source, feeder, old, new, "known:test.*:Tm:innfeed!\n"


def test_newsfeeds_is_changed_and_innd_is_not_reloaded(world):
    source, feeder, old, new, funnel = with_innfeed(world)
    source.set_newsfeeds(old + funnel)
    source.start().post_new(1)
    wait_for(lambda: (source.run_folder / "innfeed.pid").exists())
    source.set_newsfeeds(new + funnel)
    all_say(feeder, "innd still runs innfeed for site innfeed!", RELOAD)
    assert feeder.run("-C").returncode == 0
    source.ctlinnd("reload", "newsfeeds", "test")
    wait_until_well(feeder)

    for entries, words in [
            (old + funnel, "innd still runs outfeed"),
            (new.replace("outfeed\n", "outfeed -y\n") + funnel, "other options"),
            (new + funnel + "other:*:Tm:innfeed!\n", "innd lacks these sites of newsfeeds: other"),
            (new, "which newsfeeds lacks: known"),
            ("innfeed!:!*:Tf,Wnm*:\n" + funnel, "otherwise than newsfeeds says: innfeed!")]:
        source.set_newsfeeds(entries)
        all_say(feeder, words, RELOAD)
        assert words in feeder.ctl("reload").stderr


@pytest.mark.parametrize("arrange, words", [
    (lambda old, new: old + new, "outfeed gets no articles"),
    (lambda old, new: old + new.replace("innfeed!", "new!"), "outfeed gets no articles"),
    (lambda old, new: new + old, "runs innfeed beside outfeed")])
def test_the_new_line_is_pasted_beside_the_old_one(world, arrange, words):
    source, feeder, old, new, funnel = with_innfeed(world)
    source.set_newsfeeds(arrange(old, new) + funnel)
    source.start()
    all_say(feeder, words, RELOAD)


def test_an_edit_that_is_not_read(world):
    peer = world.peer()
    source, feeder = world.channel(peer)
    wait_until_well(feeder)
    write(source.etc / "innfeed.conf", read(feeder.config) + "peer new { }\n")
    all_say(feeder, "innfeed.conf has been edited", "ctloutfeed reload")
    assert "innfeed.conf has been edited" in feeder.ctl("reload").stderr

    os.utime(feeder.config)
    assert "outfeed.conf has changed since outfeed read it" in feeder.ctl("health").stdout
    feeder.order("reload")
    wait_until_well(feeder)


@pytest.mark.parametrize("keys, words", [("port-number: many", "port-number: expected"),
                                         ("ip-name: abcdefgh.ONION", "needs Tor")])
def test_a_peer_that_can_never_be_fed_is_an_error_that_stops_no_other(world, keys, words):
    peer, source = world.peer(), world.site("source", start=False)
    feeder = world.feeder(source).configure(peer, f"peer bad {{\n{keys}\n}}\n")
    feeder.config.rename(source.etc / "innfeed.conf")
    assert feeder.run("-C").returncode == 1
    peer.wait_for(feeder.start().feed(5))
    all_say(feeder, words)


@pytest.mark.parametrize("key, advice", [("socks5", "did you mean proxy?"),
                                         ("colour", "outfeed.conf(5) lists the keys")])
def test_an_unknown_key_gets_no_wild_guess(feeder, key, advice):
    assert advice in feeder.configure(f"peer a {{\n{key}: x\n}}").run("-C").stderr


def test_a_page_with_no_directory(world):
    source = world.site("source", start=False)
    feeder = world.feeder(source).configure(world.peer(), settings="gen-html: true")
    (source.folder / "http").rmdir()
    source.folder.chmod(0o555)
    feeder.start()
    wait_for(lambda: feeder.daemon()["status_file_error"])
    all_say(feeder, f"install -d -o news -g news {source.folder}/http")
    make_folder(source.folder / "http")
    wait_for(lambda: "outfeed status" in read(source.folder / "http/innfeed.status"))
    wait_until_well(feeder)


def lose(feeder, lost, count):
    ids = feeder.store(count)
    for message_id in ids[:lost]:
        feeder.path(message_id).unlink()
    feeder.send(feeder.lines(ids))
    feeder.wait_for(missing=lost, pending=0)


def alerts(world, feeder):
    """Those that fire if the metrics stay as they are for half an hour."""
    samples = [line.rsplit(" ", 1) for line in feeder.order("metrics").splitlines()
               if not line.startswith("#")]
    test = world.folder / "alerts.yml"
    write(test, json.dumps({
        "rule_files": [str(PROJECT / "etc/outfeed-alerts.yml")],
        "tests": [{"interval": "1m",
                   "input_series": [{"series": name, "values": f"{value}x30"}
                                    for name, value in samples],
                   "promql_expr_test": [{"expr": FIRING,
                                         "eval_time": "30m", "exp_samples": []}]}]}))
    result = subprocess.run([UNPACKED / "usr/bin/promtool", "test", "rules", test],
                            capture_output=True, text=True)
    found = [word for word in ("warning", "critical")
             if f'severity="{word}"' in result.stdout + result.stderr]
    assert bool(found) == bool(result.returncode), result
    return found


@pytest.mark.parametrize("lost, count, code", [(490, 500, 2), (100, 500, 1), (20, 500, 0),
                                               (5, 6, 0)])
def test_health_and_the_alerts_agree_on_loss(world, lost, count, code):
    peer, feeder = world.pair()
    lose(feeder, lost, count)
    result = feeder.ctl("health")
    assert result.returncode == code
    assert (f"{lost} of its last {count} articles" in result.stdout) == (code > 0)
    assert alerts(world, feeder) == [[], ["warning"], ["critical"]][code]
    assert feeder.ctl("health", "--warning-loss", "0", "--critical-loss", "99%").returncode == 0
    feeder.terminate()
    feeder.start()
    assert feeder.ctl("health").returncode == code


def test_a_limit_is_a_loss_and_the_operators_own_doing_is_none(world):
    peer, feeder = world.pair()
    feeder.order("pause", "peer", "moving house")
    feeder.feed(200)
    feeder.wait_for(pending=200)
    feeder.terminate()
    feeder.fault("clock", str(2 * 3600))
    feeder.start()
    assert feeder.ctl("health").returncode == 0 and alerts(world, feeder) == []
    feeder.order("drop", "-f", "peer")
    assert feeder.ctl("health").returncode == 0

    feeder.configure(peer, each="backlog-limit: 1000").order("reload")
    feeder.feed(2000)
    wait_for(lambda: feeder.ctl("health").returncode == 2)
    assert feeder.ctl("health", "--warning-loss", "many").returncode == 3


@pytest.mark.parametrize("keys, is_remote", [
    ("tls: implicit\ntls-ca-file: /nowhere", False), ("bindaddress: 192.0.2.1", False),
    ('proxy: "socks5://127.0.0.1:1"', False), ("", True)])
def test_our_own_trouble_is_not_called_remote(world, keys, is_remote):
    peer, feeder = world.pair(each=keys, up=False)
    feeder.feed(1)
    wait_for(lambda: "it will be tried again" in feeder.log())
    assert ("remote fault" in feeder.log()) == is_remote
