"""Syslog statistics, the status file and metrics."""

import html.parser
import re
import signal
import subprocess
import urllib.error
import urllib.request

import pytest

from harness.base import (PORT, PROJECT, UNPACKED, is_listening, loopback_address, read, wait_for,
                          write)

PROMTOOL = UNPACKED / "usr/bin/promtool"


def mixed_outcomes(peer, feeder):
    """10 accepted, 4 refused, 3 rejected and 2 missing."""
    ids = feeder.store(19)
    peer.script = lambda command: (
        "438" if command.argument in ids[:4] else
        "439" if command.verb == "TAKETHIS" and command.argument in ids[4:7] else None)
    for message_id in ids[7:9]:
        feeder.path(message_id).unlink()
    before = feeder.status()["received"]
    feeder.send(feeder.lines(ids))
    feeder.wait_for(received=before + 19, pending=0)


def innreport(world, log):
    """Debian's innreport has the paths of an installed INN in it."""
    inn, folder = world.programs.inn, world.folder
    write(folder / "perl/INN/Config.pm",
          f"package INN::Config; our $pathlib = '{inn}'; our $newslib = '{inn}'; "
          f"our $pathhttp = '{folder}'; our $pathlog = '{folder}'; our $pathetc = '{folder}'; 1;")
    configuration, script = (
        path.read_text().replace("/usr/share/perl5", f"{folder}/perl")
        .replace("/usr/lib/news", str(inn))
        for path in (UNPACKED / "etc/news/innreport.conf", inn / "bin/innreport"))
    result = subprocess.run(
        ["perl", "-I", folder / "perl", write(folder / "innreport", script), "-f",
         write(folder / "innreport.conf", configuration), "-nohtml", "-nograph", log],
        capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_real_innreport_sums_the_statistics(world, feeder):
    peer = world.peer()
    feeder.fault("syslog")
    feeder.configure(peer, settings="stats-period: 0.5\nstats-reset: 1").start("-z")
    for round_number in range(1, 4):
        mixed_outcomes(peer, feeder)
        wait_for(lambda: feeder.log().count("peer final seconds") >= round_number)
    mixed_outcomes(peer, feeder)
    size = feeder.status()["accepted_bytes"]
    feeder.finish()
    assert "peer:0 checkpoint seconds" in feeder.log()
    assert "ME global seconds" in feeder.log()

    report = innreport(world, feeder.faults / "syslog")
    articles = report.lower().partition("outgoing feeds (innfeed) by articles")[2]
    assert re.search(r"^peer +76 +40 +16 +12 +8 +0 ", articles, re.M), report
    assert f"{size / 1024:.1f} kb" in articles.partition("outgoing feeds (innfeed) by volume")[2]
    assert "Unknown entries" not in report


def test_the_daily_mail_shows_a_backlog_and_no_flood(world, feeder):
    peer = world.peer("news.example.com", start=False)
    feeder.fault("syslog")
    feeder.configure(peer).start().feed(25, peer.name)
    feeder.wait_for(peer.name, pending=25, state="down")
    wait_for(lambda: feeder.status(peer.name)["down_seconds"] > 0.5)
    feeder.finish()
    assert "repeated" in feeder.log()
    unknown = innreport(world, feeder.faults / "syslog").partition("Unknown entries")[2]
    assert re.findall(r"innfeed\[\d+\]: (.*)", unknown) == [
        "backlog: news.example.com 25 (down, 0.0 hours)"]


def test_the_status_file_as_text_and_as_html(world):
    site = world.site("site", start=False)
    peer = world.peer(script=lambda command: "400 <script>alert('&')</script>")
    feeder = world.feeder(site).configure(peer, settings="stats-period: 1").start()
    feeder.feed(3)
    wait_for(lambda: re.search(r"^peer +down .* 3 ", read(site.log / "innfeed.status"), re.M))

    feeder.configure(peer, settings="gen-html: true\nstatus-file: feed.html")
    feeder.signal(signal.SIGHUP)
    tags, texts = [], []
    parser = html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append(tag)
    parser.handle_data = texts.append
    parser.feed(wait_for(lambda: read(site.folder / "http/feed.html")))
    assert "table" in tags and "script" not in tags
    assert "<script>alert('&')</script>" in "".join(texts)


def test_metrics_from_the_command_and_over_http(world):
    address = f"{loopback_address()}:{PORT}"
    peer, feeder = world.pair(settings=f'metrics-listen: "{address}"')
    mixed_outcomes(peer, feeder)
    feeder.feed(6, "stranger")
    feeder.wait_for("stranger", pending=6)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for text in feeder.order("metrics"), opener.open(f"http://{address}/metrics").read().decode():
        check = subprocess.run([PROMTOOL, "check", "metrics"], input=text, capture_output=True,
                               text=True)
        assert (check.returncode, check.stderr) == (0, "")
        assert set(text.splitlines()) >= {
            'outfeed_articles_total{peer="peer",outcome="accepted"} 10',
            'outfeed_articles_total{peer="peer",outcome="missing"} 2',
            'outfeed_pending_articles{peer="stranger"} 6',
            'outfeed_delay_seconds_bucket{peer="peer",le="600"} 17',
            'outfeed_delay_seconds_count{peer="peer"} 17'}
    with pytest.raises(urllib.error.HTTPError, match="404"):
        opener.open(f"http://{address}/")

    feeder.configure(peer).order("reload")
    wait_for(lambda: not is_listening(address.partition(":")[0]))


def test_the_alert_rules_are_valid_and_use_real_metrics(world):
    rules = PROJECT / "etc/outfeed-alerts.yml"
    subprocess.run([PROMTOOL, "check", "rules", rules], check=True, capture_output=True)
    peer, feeder = world.pair()
    offered = set(re.findall(r"^# TYPE (\w+)", feeder.order("metrics"), re.M))
    assert set() < set(re.findall(r"outfeed_\w+", rules.read_text())) <= offered
