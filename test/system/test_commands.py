"""A command changes what it is asked to, in every instance, and nothing else. It says so truly."""

import re
import signal
import subprocess

import pytest

from harness.base import AS_NEWS, PORT, read, wait_for, write
from harness.folders import contents
from harness.peer import SILENCE
from harness.setups import halves


@pytest.fixture
def under_innfeed(world):
    """A site that still runs innfeed, with what innfeed has left for two peers."""
    site = world.site("site", start=False)
    site.set_newsfeeds(f"innfeed!:!*:Tc,Wnm*:{world.programs.inn}/bin/innfeed\n"
                       "p:*:Tm:innfeed!\nq:*:Tm:innfeed!")
    feeder = world.feeder(site).configure("peer p {\n}\npeer q {\nmax-age: 1\n}\n")
    ids = feeder.store(3)
    for name in "p.output", "q.input", "q":
        write(site.backlog / name, feeder.lines(ids, ""))
    write(site.backlog / "innfeed-dropped.A000000", feeder.lines(ids, "p q"))
    return site, feeder, ids


@pytest.mark.parametrize("words", ["go p", "go --all", "flush p", "drop p no@such.test",
                                   "-f drop p",
                                   "drop p {id}", "pause nobody why", "export nobody {spool}/out",
                                   "status", "queue p", "health", "article {id}"])
def test_a_command_that_has_nothing_to_do_changes_nothing(under_innfeed, words):
    site, feeder, ids = under_innfeed
    before = contents(site.folder / "spool", site.outgoing)
    result = feeder.ctl(*words.format(id=ids[0], spool=site.folder / "spool").split())
    assert contents(site.folder / "spool", site.outgoing) == before
    assert result.returncode != 0 or words.split()[0] in ("queue", "article") or "--all" in words


def test_a_pause_with_the_daemon_down_touches_only_its_own_file(under_innfeed):
    site, feeder, ids = under_innfeed
    before = contents(site.backlog)
    feeder.order("pause", "P", "moving")
    before[site.backlog / "outfeed.claims"] = b""
    assert contents(site.backlog) == {**before, site.backlog / "p.paused": b"moving"}
    feeder.order("go", "p")
    assert contents(site.backlog) == before


def test_a_drop_with_the_daemon_down_leaves_other_peers_alone(under_innfeed):
    site, feeder, ids = under_innfeed
    site.set_newsfeeds("outfeed!:!*:Tf,Wnm*:\np:*:Tm:outfeed!\nq:*:Tm:outfeed!")
    (site.backlog / "innfeed-dropped.A000000").unlink()
    write(site.backlog / "q.B.00000001", feeder.lines(ids, "t=1000"))  # long past max-age
    write(site.outgoing / "outfeed!", feeder.lines(ids, "p q"))
    theirs = {path: read(path) for path in site.backlog.glob("q*")}
    assert feeder.ask("-f", "drop", "p")["dropped"] == 6
    assert {path: read(path) for path in theirs} == theirs
    assert feeder.status("p")["pending"] == 0 and feeder.status("q")["pending"] == 12


def test_a_held_refeed_goes_on_with_the_daemon_down(world, feeder):
    peer, ids = world.peer(), feeder.store(3)
    write(feeder.configure(peer).backlog / "PEER.H.00000001", feeder.lines(ids, "o=1"))
    assert "refeed of peer goes on" in feeder.order("go", "peer")
    feeder.start()
    peer.wait_for(ids)


def usual_and_second(world, peer):
    """Two channels that share the usual directory, with a peer split over them."""
    source = world.site("source", start=False)
    program = world.programs.bin / "outfeed"
    source.set_newsfeeds(f"a!:!*:Tc,Wnm*:{program}\nb!:!*:Tc,Wnm*:{program} --instance b\n"
                         "peer:test.*:Tm,Q1/2:a!\npeer:test.*:Tm,Q2/2:b!")
    world.feeder(source).configure(peer)
    return source.start()


def with_own_directories(world, peer):
    source = world.site("source", start=False)
    program = world.programs.bin / "outfeed"
    source.set_newsfeeds(f"a!:!*:Tc,Wnm*:{program}\nb!:!*:Tc,Wnm*:{program} -b second\n"
                         "peer:test.*:Tm,Q1/2:a!\npeer:test.*:Tm,Q2/2:b!")
    world.feeder(source).configure(peer)
    return source.start()


def rows(asker):
    return [each["peers"][0] for each in asker.ask("status", "peer").get("instances", [])
            if each["running"]]


@pytest.mark.parametrize("setup", [usual_and_second, with_own_directories,
                                   lambda world, peer: halves(world, peer)[0]],
                         ids=["shared", "own", "halves"])
def test_a_command_is_for_every_instance(world, setup):
    peer = world.peer()
    source = setup(world, peer)
    asker = world.feeder(source)
    wait_for(lambda: len(rows(asker)) == 2)

    asker.order("pause", "peer", "moving")
    doomed = source.post_new(40)
    wait_for(lambda: [row["state"] for row in rows(asker)] == ["paused"] * 2 and
             sum(row["received"] for row in rows(asker)) == 40 and
             not any(row["pending_in_memory"] for row in rows(asker)))
    assert set(asker.order("export", "peer").split()[1::2]) == set(doomed) and not peer.articles
    assert asker.ask("-f", "drop", "peer")["dropped"] == 40

    asker.order("trace", "peer", "on")
    assert [row["trace"] for row in rows(asker)] == [True, True]
    asker.configure(peer, each="delay: 0.25").order("reload")
    assert [row["delay_seconds"] for row in rows(asker)] == [0.25, 0.25]

    asker.order("go", "peer")
    ids = source.post_new(40)
    peer.wait_for(ids)
    assert set(peer.articles) == set(ids)


def test_with_i_it_is_for_one(world):
    source, feeders = halves(world, world.peer())
    feeders[1].terminate()
    asker = world.feeder(source)
    asker.order("-i", "half1", "pause", "peer", "one")
    assert [feeder.status()["pause_reason"] for feeder in feeders] == ["one", None]
    asker.order("pause", "peer", "both")
    assert [feeder.status()["pause_reason"] for feeder in feeders] == ["both", "both"]
    asker.order("-i", "half2", "go", "peer")
    asker.order("go", "peer")
    assert [feeder.status()["pause_reason"] for feeder in feeders] == [None, None]


def test_an_instance_is_known_by_its_description_while_it_is_down(world):
    site, peer = world.site("site", start=False), world.peer(start=False)
    asker, feeder = world.feeder(site).configure(), world.feeder(site)
    config = write(feeder.folder / "with blank.conf", peer.peer_entry())
    feeder.place = ["-c", str(config), "-b", str(feeder.folder / "else where"), "--instance", "odd"]
    feeder.start().feed(3)
    feeder.wait_for(pending=3)
    assert asker.ask("-i", "odd", "mode")["daemon"]["pid"] == feeder.process.pid
    feeder.terminate()
    assert asker.ask("-i", "odd", "status")["peers"][0]["pending"] == 3
    assert asker.ask("-f", "drop", "peer")["dropped"] == 3


def test_export_fails_where_the_spool_or_the_file_does(world):
    site = world.site("site", method="cnfs")
    tokens = [site.token(message_id) for message_id in site.post_new(20)]
    feeder = world.feeder(site).configure("peer p {\n}")
    write(site.backlog / "p.B.00000001", "".join(f"{token}\n" for token in tokens))
    batch = write(feeder.folder / "batch", "@half a line")
    feeder.order("export", "p", batch)
    assert read(batch).splitlines()[1].startswith(tokens[0])

    assert "No space" in feeder.ctl("export", "p", "/dev/full").stderr
    feeder.fault("bad-sync")
    assert feeder.ctl("export", "p", batch).returncode == 1
    feeder.fault("bad-sync", None)
    (site.folder / "buffer").chmod(0)
    for words in ["export", "p"], ["export", "p", batch], ["handback"]:
        result = feeder.ctl(*words)
        assert result.returncode == 1 and "buffer" in result.stderr, result
    assert feeder.status("p")["pending"] == 20


@pytest.mark.parametrize("where", ["journal", "feed"])
@pytest.mark.parametrize("by_id", [False, True])
def test_a_drop_on_a_full_disk_ends_and_tells_the_truth(world, where, by_id):
    site = world.site("site", start=False)
    site.set_newsfeeds("outfeed!:!*:Tf,Wnm*:")
    feeder = world.feeder(site).configure("peer p {\n}\npeer q {\n}\n")
    ids = feeder.store(5)
    write(site.backlog / "p.B.00000001", feeder.lines(ids, ""))
    write(site.outgoing / "outfeed!" if where == "feed" else
          site.backlog / "journal.0659ba1f000000-77.0000000000000000", feeder.lines(ids, "p q"))
    options = ids if by_id else ["-f"]
    feeder.fault("full")
    result = feeder.ctl("drop", "p", *options)
    assert result.returncode == 1 and "No space" in result.stderr, result
    assert f"{feeder.status('p')['pending']} are still pending" in result.stderr
    assert feeder.status("q")["pending"] == 5

    feeder.fault("full", None)
    feeder.order("drop", "p", *options)
    assert feeder.status("p")["pending"] == 0 and feeder.status("q")["pending"] == 5


@pytest.mark.parametrize("end", ["-t", signal.SIGINT, signal.SIGTERM])
def test_such_a_drop_can_be_cut_short(world, end):
    site = world.site("site", start=False)
    site.set_newsfeeds("outfeed!:!*:Tf,Wnm*:")
    feeder = world.feeder(site).configure("peer p {\n}\npeer q {\n}\n")
    write(site.outgoing / "outfeed!", feeder.lines(feeder.store(5), "p q"))
    feeder.fault("full")
    feeder.fault("syslog")
    words = ["-f", "drop", "p", *["-t", "1ms"] * (end == "-t")]
    process = world.spawn(feeder.command(*words, program="ctloutfeed"), env=feeder.environment,
                          stderr=subprocess.PIPE, text=True, **AS_NEWS)
    if end != "-t":
        wait_for(lambda: "cannot write" in read(feeder.faults / "syslog"))
        process.send_signal(end)
    assert process.wait(60) == 1
    assert ("time is up" if end == "-t" else "5 are still pending") in process.stderr.read()
    assert feeder.status("q")["pending"] == 5


def test_ids_peers_and_times_are_taken_alike(world):
    site, peer = world.site("site"), world.peer()
    ids = site.post_new(2)
    feeder = world.feeder(site).configure(peer)
    feeder.order("resend", "PEER", ids[0].strip("<>"))
    feeder.order("resend", peer.address, input=ids[1].strip("<>").replace("outfeed", "OutFeed"))
    assert [entry["id"] for entry in feeder.ask("queue", peer.address)["entries"]] == ids
    assert "host of peer peer" in feeder.ctl("-f", "drop", peer.address).stderr

    for length in "90", "1.5m", "90 seconds", "2 hours":
        assert feeder.ctl("-t", length, "health", "--down-for", length).returncode == 2
        result = feeder.run("--send", "nowhere", "--time-limit", length, f"{peer.address}:{PORT}")
        assert result.returncode == 1
    for words in ["refeed", "peer", "--since"], ["-f", "drop", "peer", "--older-than"]:
        result = feeder.ctl(*words, "2099-01-01")
        assert result.returncode == 2 and "future" in result.stderr
    date = subprocess.run(["date", "-d", "1 hour ago"], capture_output=True, text=True).stdout
    assert feeder.ask("refeed", "peer", "--dry-run", "--since", date)["articles"] == 2
    assert feeder.ask("-f", "drop", "peer", "--older-than", date)["dropped"] == 0


TROUBLES = {
    "well": None, "paused": None, "down": "is down", "deferring": "puts every article off",
    "rejecting": "rejects nearly", "behind": "behind", "backlog_unreadable": "cannot be read"}


@pytest.mark.parametrize("kind", TROUBLES)
def test_status_health_and_the_page_agree(world, feeder, kind):
    replies = {"deferring": {"CHECK": "431"}, "rejecting": {"TAKETHIS": "439", "ARTICLE": "437"},
               "behind": {"CHECK": SILENCE}}.get(kind, {})
    peer = world.peer(script=lambda command: replies.get(command.verb), start=kind != "down")
    page = feeder.folder / "status.html"
    feeder.configure(peer, settings=f"gen-html: true\nstatus-file: {page}")
    if kind in ("paused", "behind", "backlog_unreadable"):
        old = write(feeder.backlog / "peer.B.00000001", feeder.lines(feeder.store(1), "t=1000"))
        old.chmod(0 if kind == "backlog_unreadable" else 0o644)
    if kind == "paused":
        feeder.order("pause", "peer", "on purpose")
    feeder.start().feed(100)
    wanted = [kind] if TROUBLES[kind] else []
    wait_for(lambda: feeder.status()["received"] == 100 and
             [trouble["kind"] for trouble in feeder.status()["troubles"]] == wanted, feeder.status)

    page.unlink(missing_ok=True)
    feeder.signal(signal.SIGINT)
    health, table = feeder.ctl("health"), " ".join(feeder.order("status").split())
    assert (health.returncode != 0) == bool(wanted)
    assert ('class="ill"' in wait_for(lambda: read(page))) == bool(wanted)
    if wanted:
        assert TROUBLES[kind] in health.stdout
        assert re.sub(r"^.*? ago", "", feeder.status()["troubles"][0]["remark"]) in table
