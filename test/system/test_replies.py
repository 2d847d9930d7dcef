"""A test for each way in which a peer may answer: the table in docs/protocol.md."""

import socket
import threading
import time

import pytest

from harness.base import wait_for
from harness.peer import HANG_UP, SILENCE

ONE = "max-connections: 1\n"


def first(count, verb, reply):
    """Gives the reply to the first few such commands. `{}` stands for the id."""
    left = [count]

    def script(command):
        if command.verb == verb and left[0] > 0:
            left[0] -= 1
            return reply.format(command.argument)
    return script


def always(verb, reply):
    return first(10**9, verb, reply)


def behave(command):
    return None


@pytest.mark.parametrize("greeting", ["200 Posting allowed", "201 No posting", "200"])
def test_a_good_greeting(world, greeting):
    peer, feeder = world.pair(always("GREETING", greeting))
    peer.wait_for(feeder.feed(3))
    assert [command.verb for command in peer.commands[:4]] == [
        "GREETING", "CAPABILITIES", "MODE STREAM", "CHECK"]


@pytest.mark.parametrize("greeting, words", [
    ("400 Throttled", "throttled"), ("502 Paused", "does not list"),
    ("SSH-2.0-OpenSSH", "no NNTP greeting"), (SILENCE, "timed out"), (HANG_UP, "closed")])
def test_a_bad_greeting_is_never_final(world, greeting, words):
    peer, feeder = world.pair(always("GREETING", greeting), "response-timeout: 0.5")
    ids = feeder.feed(3)
    feeder.wait_for_error(words)
    feeder.wait_for(state="down", pending=3)
    peer.script = behave
    peer.wait_for(ids)


def test_back_off_grows_and_only_a_verdict_resets_it(world):
    peer, feeder = world.pair(always("CHECK", HANG_UP),
                              "initial-reconnect-time: 0.1\nmax-reconnect-time: 60")
    feeder.feed(1)
    wait_for(lambda: len(peer.seen("GREETING")) >= 6)
    times = [command.time for command in peer.seen("GREETING")]
    assert times[5] - times[4] >= 0.75 * 0.1 * 2**3
    assert feeder.log().count("the peer closed the connection") == 1

    peer.script = behave
    feeder.order("flush", "peer")
    feeder.wait_for(accepted=1)
    assert "(repeated " in feeder.log()


def test_a_refused_further_connection_is_a_ceiling(world):
    def script(command):
        if command.verb == "GREETING" and command.session.number > 0:
            return "400 Too many connections"
    peer, feeder = world.pair(script, "max-connections: 5\nmax-queue-size: 2")
    peer.wait_for(feeder.feed(400))
    feeder.wait_for(accepted=400, last_error=None, connections=1)
    assert len(peer.sessions) == 2


def test_no_capabilities(world):
    peer, feeder = world.pair(always("CAPABILITIES", "500 What?"))
    peer.wait_for(feeder.feed(3))
    assert peer.seen("TAKETHIS")


@pytest.mark.parametrize("code", [500, 501])
def test_no_streaming_means_ihave_one_at_a_time(world, code):
    queued = []

    def script(command):
        if command.verb == "IHAVE":
            queued.append(bytes(command.session.buffer))
        return f"{code} No" if command.verb == "MODE STREAM" else None
    peer, feeder = world.pair(script)
    peer.wait_for(feeder.feed(20))
    assert queued == [b""] * 20 and not peer.seen("CHECK")


def test_ihave_verdicts_and_a_missing_article(world):
    peer, feeder = world.pair(each="streaming: false\n" + ONE)
    refused, rejected, deferred, gone, also_gone, good = ids = feeder.store(6)
    defer_once = first(1, "ARTICLE", "436 Later")
    peer.script = lambda command: (
        "435 No" if command.argument == refused else
        "437 Bad" if (command.verb, command.argument) == ("ARTICLE", rejected) else
        defer_once(command) if command.argument == deferred else None)
    for message_id in (gone, also_gone, refused):
        feeder.path(message_id).unlink()
    feeder.send(feeder.lines(ids))
    feeder.wait_for(refused=1, rejected=1, missing=2, accepted=2, deferred=1, pending=0)
    assert set(peer.articles) == {deferred, good} and not peer.seen("MODE STREAM")
    assert also_gone not in peer.arguments("IHAVE")


@pytest.mark.parametrize("reply, sends_password", [("281 Ok", False), ("381 More", True),
                                                   ("502 No need", False)])
def test_login(world, reply, sends_password):
    replies = {"AUTHINFO USER": reply, "AUTHINFO PASS": "281 Ok"}
    peer, feeder = world.pair(lambda command: replies.get(command.verb),
                              'username: me\npassword: "two words"')
    peer.wait_for(feeder.feed(1))
    assert peer.arguments("AUTHINFO USER") == ["me"]
    assert peer.arguments("AUTHINFO PASS") == ["two words"] * sends_password


def test_an_echoed_password_is_blotted_out(world):
    replies = {"AUTHINFO USER": "381 More", "AUTHINFO PASS": "481 hunter2 is wrong"}
    peer, feeder = world.pair(lambda command: replies.get(command.verb),
                              "username: me\npassword: hunter2", "debug-level: 2")
    feeder.wait_for_error("481 (hidden) is wrong")
    assert "hunter2" not in feeder.log() + feeder.ctl("probe", "peer").stdout


@pytest.mark.parametrize("verb", ["CHECK", "TAKETHIS"])
@pytest.mark.parametrize("code", [480, 481, 482, 483, 401, 502])
def test_not_allowed_holds_the_articles(world, verb, code):
    peer, feeder = world.pair(always(verb, f"{code} No"))
    ids = feeder.feed(5)
    wait_for(lambda: len(peer.sessions) >= 4)
    feeder.wait_for(pending=5, rejected=0, refused=0)
    assert feeder.log().count(f"{code} No") == 1
    peer.script = behave
    peer.wait_for(ids)


@pytest.mark.parametrize("verb", ["CHECK", "IHAVE"])
@pytest.mark.parametrize("code", [431, 436, 403])
def test_a_deferral_is_retried_with_back_off(world, verb, code):
    peer, feeder = world.pair(first(3, verb, f"{code} {{}}"), f"streaming: {verb == 'CHECK'}")
    feeder.feed(1)
    feeder.wait_for(accepted=1, deferred=3, pending=0)
    times = [command.time for command in peer.seen(verb)]
    assert all(times[n + 1] - times[n] >= 0.19 * 2**n for n in range(3))


def test_by_default_the_first_retry_comes_after_ten_seconds(world):
    peer = world.peer(script=first(1, "CHECK", "431 {}"))
    feeder = world.feeder().configure(peer, brisk=False).start()
    deferred = feeder.feed(1)
    wait_for(lambda: feeder.files("peer.D.*"))
    peer.wait_for(feeder.feed(5))
    peer.wait_for(deferred)
    one, two = (command.time for command in peer.seen("CHECK") if command.argument in deferred)
    assert two - one > 10


def test_a_peer_that_defers_everything_is_probed_with_one(world):
    peer, feeder = world.pair(always("CHECK", "431 {}"), "max-queue-size: 10\ndefer-time: 60")
    ids = feeder.feed(1000)
    feeder.wait_for(state="deferring")
    before = len(peer.seen("CHECK"))
    wait_for(lambda: len(peer.seen("CHECK")) >= before + 2)
    assert len(peer.seen("CHECK")) < 150
    peer.script = behave
    feeder.order("flush", "peer")
    peer.wait_for(ids)


def test_439_to_check_is_a_refusal(world):
    peer, feeder = world.pair(first(2, "CHECK", "439 {}"))
    feeder.feed(3)
    feeder.wait_for(refused=2, accepted=1, pending=0)


@pytest.mark.parametrize("verb", ["CHECK", "IHAVE"])
@pytest.mark.parametrize("place", [0, 2, 4])
def test_a_lone_501_is_a_rejection(world, verb, place):
    peer, feeder = world.pair(each=f"streaming: {verb == 'CHECK'}\n{ONE}")
    ids = feeder.store(5)
    peer.script = lambda command: "501 Bad id" if command.argument == ids[place] else None
    feeder.send(feeder.lines(ids))
    wait_for(lambda: feeder.status()["accepted"] == 4)
    feeder.wait_for(rejected=1, pending=0)
    assert f"cannot parse the offer of {ids[place]}" in feeder.log()


def test_two_bad_ids_in_a_row_are_rejected_once_other_offers_work(world):
    peer, feeder = world.pair(each=ONE)
    bad = feeder.store(2)
    peer.script = lambda command: "501 Bad id" if command.argument in bad else None
    feeder.send(feeder.lines(bad))
    wait_for(lambda: len(peer.seen("CHECK")) >= 4)
    feeder.wait_for(pending=2, rejected=0)
    wait_for(lambda: feeder.feed(1) and feeder.status()["rejected"] == 2)


@pytest.mark.parametrize("count", [1, 3, 100])
def test_500_to_every_offer_empties_nothing(world, count):
    peer, feeder = world.pair(always("CHECK", "500 What?"))
    ids = feeder.feed(count)
    wait_for(lambda: len(peer.seen("CHECK")) > 2 * count or len(peer.sessions) > 3)
    feeder.wait_for(pending=count, rejected=0)
    peer.script = behave
    feeder.order("flush", "peer")
    peer.wait_for(ids)


@pytest.mark.parametrize("code", [437, 439])
def test_a_rejection_before_the_article_ends(world, code):
    peer, feeder = world.pair(each="send-buffer: 16k\n" + ONE)
    big = feeder.store(1, b"Some line of a long article.\n" * 300_000)
    peer.before_article = lambda command: f"{code} {big[0]}" if command.argument in big else None
    feeder.send(feeder.lines(big))
    peer.wait_for(feeder.feed(2))
    feeder.wait_for(rejected=1, accepted=2, pending=0)
    wait_for(lambda: big[0] in dict(peer.transfers))
    assert len(dict(peer.transfers)[big[0]]) > 9_000_000 and len(peer.sessions) == 1


@pytest.mark.parametrize("faults", [1, 3])
def test_431_to_takethis_is_no_verdict(world, faults):
    peer, feeder = world.pair(first(faults, "TAKETHIS", "431 {}"))
    feeder.feed(1)
    feeder.wait_for(pending=0, accepted=1)
    assert len(peer.seen("TAKETHIS")) == faults + 1 and "could not store" in feeder.log()


def test_400_requeues_and_the_next_connection_starts_with_check(world):
    peer, feeder = world.pair(each=ONE)
    peer.wait_for(feeder.feed(300))
    assert feeder.wait_for(pending=0)["connection_list"][0]["mode"] == "no-check"
    peer.script = first(1, "TAKETHIS", "400 Throttled")
    peer.wait_for(feeder.feed(50))
    feeder.wait_for(accepted=350, pending=0)
    assert [command.verb for command in peer.commands if command.session.number == 1][3] == "CHECK"


def test_rejections_just_before_a_400_are_offered_again(world):
    def script(command):
        if command.verb == "TAKETHIS" and command.session.number == 0:
            return "439\r\n" * 3 + "400 Throttled" if len(peer.transfers) == 6 else SILENCE
    peer, feeder = world.pair(script, ONE)
    ids = feeder.feed(6)
    feeder.wait_for(accepted=6, rejected=0, pending=0)
    assert peer.arguments("CHECK").count(ids[0]) == 2


@pytest.mark.parametrize("code", [500, 501, 403])
def test_an_article_that_confuses_the_peer_is_given_up(world, code):
    peer, feeder = world.pair(each=ONE)
    ids = feeder.store(4)
    peer.script = lambda command: (
        f"{code} Eh?" if (command.verb, command.argument) == ("TAKETHIS", ids[1]) else None)
    feeder.send(feeder.lines(ids))
    status = feeder.wait_for(rejected=1, pending=0)
    assert status["accepted"] + status["refused"] == 3 and len(peer.articles) == 3
    assert len({c.session for c in peer.seen("TAKETHIS") if c.argument == ids[1]}) == 3


def test_an_article_that_breaks_every_connection_stays_and_blocks_nothing(world):
    """The back-off is long enough for the entries to go through the backlog each time."""
    peer, feeder = world.pair(each=ONE + "initial-reconnect-time: 1\nmax-reconnect-time: 1\n"
                                         "defer-time: 60")
    ids = feeder.store(4)
    peer.script = lambda command: (
        HANG_UP if (command.verb, command.argument) == ("TAKETHIS", ids[0]) else None)
    feeder.send(feeder.lines(ids))
    feeder.wait_for(accepted=3, pending=1, rejected=0)


def test_replies_without_ids_are_matched_by_position(world):
    replies = {"CHECK": "238", "TAKETHIS": "239 Thanks"}
    peer, feeder = world.pair(lambda command: replies.get(command.verb))
    feeder.feed(20)
    feeder.wait_for(accepted=20)


@pytest.mark.parametrize("reply", ["438 <other@id>", "299 {}", "nonsense", "438 " + "x" * 100_000,
                                   "239 {}"], ids=lambda reply: reply[:8])
def test_out_of_step_settles_nothing(world, reply):
    peer, feeder = world.pair(first(1, "CHECK", reply), ONE)
    feeder.feed(5)
    feeder.wait_for(accepted=5, refused=0, pending=0)
    assert len(peer.sessions) == 2


def test_a_reply_to_nothing(world):
    peer, feeder = world.pair()
    feeder.wait_for(connections=1)
    peer.sessions[0].send("239 <unasked@id>\r\n")
    feeder.wait_for_error("out of step")
    feeder.feed(1)
    feeder.wait_for(accepted=1)


@pytest.mark.parametrize("farewell", ["", "400 Idle\r\n", "503 Timeout\r\n"])
def test_an_idle_close_costs_nothing(world, farewell):
    peer, feeder = world.pair(each="initial-reconnect-time: 1h\nmax-reconnect-time: 1h")
    feeder.feed(1)
    feeder.wait_for(accepted=1)
    peer.sessions[0].send(farewell)
    peer.sessions[0].hang_up()
    feeder.wait_for(state="idle", connections=0, last_error=None)
    assert len(peer.sessions) == 1
    peer.wait_for(feeder.feed(1))


@pytest.mark.parametrize("verb", ["CHECK", "TAKETHIS"])
def test_silence_is_timed_out(world, verb):
    peer, feeder = world.pair(first(1, verb, SILENCE), "response-timeout: 1")
    feeder.feed(1)
    assert feeder.wait_for(accepted=1)["requeued"] > 0
    feeder.wait_for_error("timed out")


def test_a_dripping_reply_is_timed_out(world):
    def drip(session):
        try:
            while True:
                session.send("2")
                time.sleep(0.1)
        except OSError:
            pass

    def script(command):
        if command.verb == "CHECK" and command.session.number == 0:
            threading.Thread(target=drip, args=[command.session], daemon=True).start()
            return SILENCE
    peer, feeder = world.pair(script, "response-timeout: 1")
    peer.wait_for(feeder.feed(1))
    feeder.wait_for_error("timed out")


def test_a_peer_that_stops_reading_is_timed_out_and_gets_no_dot(world):
    release = threading.Event()
    peer, feeder = world.pair(each="response-timeout: 2\nsend-buffer: 16k")

    def stall(command):
        if command.session.number == 0:
            command.session.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            release.wait(60)
    peer.before_article = stall
    ids = feeder.feed(1, body=b"Some line of a long article.\n" * 300_000)
    peer.wait_for(ids)
    feeder.wait_for_error("stopped reading")
    release.set()
    wait_for(lambda: not peer.sessions[0].open)
    assert len(peer.transfers) == 1


def test_no_check_mode_follows_the_thresholds(world):
    peer, feeder = world.pair(each=ONE + "max-queue-size: 5")
    peer.wait_for(feeder.feed(400))
    assert 140 <= len(peer.seen("CHECK")) <= 160  # 1 - 0.98**n passes 95% at n = 149
    peer.script = lambda command: {"TAKETHIS": f"439 {command.argument}",
                                   "ARTICLE": "437 No"}.get(command.verb)
    feeder.feed(100)
    assert feeder.wait_for(pending=0, rejected=100)["connection_list"][0]["mode"] == "check"
    assert len(peer.seen("CHECK")) >= 140 + 85


def test_no_check_high_of_100_always_asks(world):
    peer, feeder = world.pair(each="no-check-high: 100.0\nno-check-filter: 1")
    peer.wait_for(feeder.feed(200))
    assert len(peer.seen("CHECK")) == 200


def test_a_refused_offer_reads_nothing(world):
    peer, feeder = world.pair(always("CHECK", "438 {}"))
    feeder.fault("crash")
    feeder.feed(5, where="faulty")
    feeder.wait_for(refused=5)
