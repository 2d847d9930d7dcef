"""Delays, rates, ages, sizes and header-only feeds."""

import time

import pytest

from harness.base import wait_for, write


def test_delay_holds_articles_and_a_cancelled_one_is_not_sent(world):
    prompt, delayed = world.peer("prompt"), world.peer("delayed")
    source, feeder = world.channel(prompt, delayed)
    feeder.configure(prompt, delayed.peer_entry("delay: 1h")).wait_for("prompt", connections=1)
    feeder.order("reload")
    ids = source.post_new(5)
    prompt.wait_for(ids)
    source.ctlinnd("cancel", ids[2])
    assert not delayed.seen("CHECK")
    feeder.configure(prompt, delayed.peer_entry("delay: 250ms")).order("reload")
    feeder.wait_for("delayed", accepted=4, missing=1)


@pytest.mark.parametrize("delay, restart", [(0.4, None), (6, "finish"), (6, "kill")])
def test_delay_is_kept_across_restarts(world, delay, restart):
    peer, feeder = world.pair(each=f"delay: {delay}")
    start = time.monotonic()
    ids = feeder.feed(5)
    too_late = start + delay + 2.5
    if restart:
        feeder.wait_until_read()
        wait_for(lambda: time.monotonic() > start + 3)  # so that a delay begun anew would show
        getattr(feeder, restart)()
        too_late = time.monotonic() + delay
        feeder.start()
    peer.wait_for(ids)
    precision = 0.001 if restart else 0  # of the times in the files
    assert start + delay - precision <= peer.seen("CHECK")[0].time < too_late


def test_delay_counts_from_arrival_and_takes_flat_memory(world, release_programs):
    world.programs = release_programs
    peer, feeder = world.peer(), world.feeder()
    due, early = feeder.configure(peer, each="delay: 2h", settings="queue-memory: 2M").store(2)
    write(feeder.backlog / "peer.B.60000000", "".join(
        f"{feeder.path(i)} {i} t={int((time.time() - age) * 1000)} unknown=field\n"
        for i, age in ((due, 7201), (early, 3600))))
    feeder.start()
    feeder.send(feeder.lines([early]) * 500_000)
    feeder.wait_for(accepted=1, pending=500_001)
    assert feeder.peak_memory_mb() < 20 and list(peer.articles) == [due]


def test_max_rate_holds_over_all_connections_with_live_articles_first(world):
    peer, feeder = world.pair(each="max-rate: 200k\ninitial-connections: 2", up=False)
    body = b"x" * 4000 + b"\n"
    old = feeder.feed(400, body=body)
    feeder.wait_for(pending=400, pending_in_memory=0)
    start = time.monotonic()
    peer.start()
    wait_for(lambda: len(peer.articles) >= 50)
    live = feeder.feed(50, body=body)
    peer.wait_for(live)
    sent = sum(session.bytes_on_wire for session in peer.sessions)
    assert sent <= 1.05 * 200 * 1024 * (time.monotonic() - start)
    order = list(peer.articles)
    places = [order.index(message_id) for message_id in live]
    # Among them go one old article in four, and what two windows of at most 64 held already.
    assert max(places) - min(places) < 50 * 4 / 3 + 2 * 64 and not set(old) <= set(order)


def test_max_age_drops_old_backlog_even_while_the_peer_is_down(world, feeder):
    peer = world.peer(start=False)
    ids = feeder.configure(peer, each="max-age: 2d").store(6)
    write(feeder.backlog / "peer.B.60000000", "".join(
        f"{feeder.path(i)} {i} t={int((time.time() - days * 86400) * 1000)}\n"
        for i, days in zip(ids, [9, 3, 2.1, 1.9, 1, 0])))
    feeder.start().wait_for(dropped=3, pending=3)
    peer.start().wait_for(ids[3:])


def test_max_article_size(world):
    peer, feeder = world.pair(each="max-article-size: 10k")
    feeder.feed(2, body=b"x" * 10240 + b"\n")
    feeder.feed(3, body=b"x" * 9000 + b"\n")
    feeder.wait_for(dropped=2, accepted=3, pending=0)


def test_header_only(world):
    peer, feeder = world.pair(
        lambda command: "250 Ok" if command.verb == "MODE HEADFEED" else None, "header-only: true")
    ids = [feeder.store(1, b".body\n", headers=headers)[0]
           for headers in ("", "bytes: 12345\n", "Control: cancel <a@b>\n")]
    feeder.send(feeder.lines(ids))
    peer.wait_for(ids)
    whole = [feeder.path(i).read_bytes().replace(b"\n", b"\r\n") for i in ids]
    heads = [data.partition(b"\r\n\r\n")[0] + b"\r\n" for data in whole]
    assert [peer.articles[message_id] for message_id in ids] == [
        heads[0] + b"Bytes: %d\r\n\r\n.\r\n" % len(whole[0]), heads[1] + b"\r\n.\r\n",
        heads[2] + b"Bytes: %d\r\n\r\n..body\r\n.\r\n" % len(whole[2])]


def test_header_only_sends_nothing_to_the_real_innd(world, feeder):
    site = world.site("peer")
    feeder.configure(site, each="header-only: true").start().feed(3)
    feeder.wait_for_error("declines MODE HEADFEED")
    feeder.wait_for(pending=3, offered=0)


def test_queue_only_collects_without_connecting(world):
    peer, feeder = world.pair(each="queue-only: true")
    ids = feeder.feed(5)
    feeder.wait_for(state="queue-only", pending=5, pending_in_memory=0)
    assert not peer.sessions
    feeder.configure(peer).order("reload")
    peer.wait_for(ids)
