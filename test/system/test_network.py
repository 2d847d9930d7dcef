"""Addresses, names, socket options and bad networks."""

import re
import socket
import subprocess
import sys

import pytest

from harness.base import PORT, PROJECT, cpu_seconds, loopback_address, wait_for, write
from harness.peer import SILENCE


def named(world, hosts, each="", port=PORT):
    feeder = world.feeder()
    feeder.fault("hosts", f"peer.test {hosts}")
    feeder.configure(f"peer peer {{\nip-name: peer.test\nport-number: {port}\n{each}\n}}\n")
    return feeder


def ipv6_peer(world):
    try:
        return world.peer(address="::1", port=0)
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")


def test_send_takes_an_address_as_probe_does(world):
    peer, feeder = ipv6_peer(world), world.feeder()
    ids, feeder.place = feeder.store(3), []
    batch = write(feeder.folder / "batch", feeder.lines(ids, ""))
    assert feeder.run("--send", batch, "[::1]:0").returncode == 2
    assert feeder.run("--send", batch, f"[::1]:{peer.port}").returncode == 0
    assert set(peer.articles) == set(ids)


def test_every_address_is_tried(world):
    throttled, good = world.peer(script=lambda command: "400 Full"), world.peer()
    feeder = named(world, f"{loopback_address()} {throttled.address} {good.address}",
                   "initial-reconnect-time: 1h\nmax-reconnect-time: 1h").start()
    good.wait_for(feeder.feed(3))
    assert len(throttled.sessions) == 1
    assert "can be fed" in feeder.order("probe", "peer")


@pytest.mark.parametrize("each, family", [("", 6), ("force-ipv4: true", 4),
                                          ("bindaddress6: none", 4), ("bindaddress: none", 6),
                                          ('bindaddress6: "::1"', 6)])
def test_the_choice_of_family(world, each, family):
    six = ipv6_peer(world)
    four = world.peer(port=six.port)
    hosts = f"{four.address} ::1" if "bindaddress:" in each else f"::1 {four.address}"
    feeder = named(world, hosts, each, six.port).start()
    (six if family == 6 else four).wait_for(feeder.feed(1))


def test_bindaddress_and_inn_confs_sourceaddress(world):
    peer, ours, inns = world.peer(), loopback_address(), loopback_address()
    feeder = world.feeder(world.site("site", start=False, inn_conf=f"sourceaddress: {inns}"))
    for each in ("", f"bindaddress: {ours}", "bindaddress: any"):
        feeder.configure(peer, each=each).order("probe", "peer")
    assert [session.source for session in peer.sessions] == [inns, ours, "127.0.0.1"]


def test_a_changed_answer_is_followed(world):
    old, new = world.peer(), world.peer()
    feeder = named(world, "").start()
    ids = feeder.feed(1)
    feeder.wait_for_error("cannot look up peer.test")
    feeder.fault("hosts", f"peer.test {old.address}")
    old.wait_for(ids)
    feeder.fault("hosts", f"peer.test {new.address}")
    old.close()
    new.wait_for(feeder.feed(1))


def test_a_look_up_that_hangs_holds_up_neither_others_nor_the_exit(world):
    good, feeder = world.peer("good"), world.feeder()
    feeder.fault("hosts", f"slow.test hang\ngood.test {good.address}")
    feeder.configure("peer slow.test {\n}\npeer good.test {\n}\n",
                     settings=f"port-number: {PORT}").start()
    good.wait_for(feeder.feed(3, "slow.test good.test"))
    feeder.wait_for("slow.test", state="connecting", pending=3)
    feeder.terminate()


def test_an_address_that_swallows_packets_is_overtaken(world):
    """A listener whose queue is full drops each SYN. Waiting for it would take two minutes."""
    address, good = loopback_address(), world.peer()
    with socket.create_server((address, PORT), backlog=0) as full, \
            socket.create_connection(full.getsockname()):
        feeder = named(world, f"{address} {good.address}").start()
        good.wait_for(feeder.feed(3))
        assert feeder.status()["last_error"] is None


def test_socket_options(world):
    peer, feeder = world.pair(each="send-buffer: 50k\ncongestion-control: reno\ntraffic-class: 32")
    plain, other = world.pair()
    for each in (feeder, other):
        each.wait_for(connections=1)

    def facts(address):
        return subprocess.run(["ss", "-tnoim", "--tos", "dst", address], capture_output=True,
                              text=True, check=True, env=feeder.environment).stdout
    for wanted in ("tb102400", "reno", "tos:0x20", "keepalive"):
        wait_for(lambda: wanted in facts(peer.address), lambda: facts(peer.address))
    wait_for(lambda: "keepalive" in facts(plain.address))
    assert "tb102400" not in facts(plain.address)


def test_waiting_for_a_stuck_peer_does_not_spin(world):
    peer, feeder = world.pair(lambda command: SILENCE if command.verb == "CHECK" else None,
                              "response-timeout: 3")
    feeder.feed(100)
    wait_for(lambda: peer.seen("CHECK"))
    before = cpu_seconds(feeder.worker())
    feeder.wait_for_log("timed out")
    assert cpu_seconds(feeder.worker()) - before < 0.5


def test_a_low_descriptor_limit_is_named(world, feeder):
    feeder.configure(*(f"peer p{number} {{\nqueue-only: true\n}}\n" for number in range(100)))
    feeder.spawn(["prlimit", "--nofile=64:200", *feeder.command()])
    feeder.wait_for_log("raise `ulimit -Hn`")
    limits = open(f"/proc/{feeder.worker()}/limits").read()
    assert re.search(r"open files +200 +200", limits)


def test_in_a_network_namespace():
    """Runs the tests below in a namespace of their own, where they may drop packets."""
    if subprocess.run(["unshare", "-n", "nft", "list", "ruleset"]).returncode != 0:
        pytest.skip("needs network namespaces and nftables")
    subprocess.run(["unshare", "-n", "sh", "-c", 'ip link set lo up && exec "$@"', "-",
                    sys.executable, "-m", "pytest", "-q", "-o", "python_functions=isolated_",
                    __file__], check=True, cwd=PROJECT)


def drop_packets(address):
    subprocess.run(["nft", "-f", "-"], check=True, text=True, input=(
        "table ip test { chain in { type filter hook input priority 0; "
        f"ip daddr {address} drop; }}; }}"))


def isolated_link_dies_under_load_and_the_next_address_takes_over(world):
    first, second = world.peer(), world.peer()
    feeder = named(world, f"{first.address} {second.address}", "response-timeout: 1").start()
    first.wait_for(feeder.feed(200))
    feeder.wait_for(pending=0)
    drop_packets(first.address)
    second.wait_for(feeder.feed(200))
    feeder.wait_for(accepted=400, pending=0)
