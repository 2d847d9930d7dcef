"""Peers behind a SOCKS proxy: Debian's microsocks."""

import os

import pytest

from harness.base import PORT, UNPACKED, is_listening, loopback_address, wait_for, write
from harness.certificates import Certificate


def start_proxy(world, peer, *login):
    """Only the proxy can look peer.test up. Returns its address, and that which it calls from."""
    address, source = loopback_address(), loopback_address()
    write(world.folder / "proxy/hosts", f"peer.test {peer.address}\n{address} {address}\n"
                                        f"{source} {source}")
    world.spawn([UNPACKED / "usr/bin/microsocks", "-i", address, "-p", str(PORT), "-b", source,
                 *login], env={"FAULT_DIR": world.folder / "proxy", "PATH": os.defpath,
                               "LD_PRELOAD": UNPACKED.parent / "release/test/libfaults.so"})
    wait_for(lambda: is_listening(address))
    return f"{address}:{PORT}", source


def entry(proxy, more="", host="peer.test"):
    return f'peer peer {{ ip-name: {host} port-number: {PORT} proxy: "socks5://{proxy}"\n{more}}}'


@pytest.mark.parametrize("tls", ["off", "implicit", "starttls"])
def test_the_name_goes_to_the_proxy(world, feeder, tls):
    certificate = Certificate(world.folder, "peer.test")
    peer = world.peer(script=lambda command: "382 Go" if command.verb == "STARTTLS" else None,
                      tls=certificate.server_context() if tls != "off" else None,
                      starttls=tls == "starttls")
    proxy, source = start_proxy(world, peer)
    feeder.fault("hosts", "peer.test hang")
    feeder.configure(entry(proxy, f"tls: {tls}\ntls-ca-file: {certificate.public}\n")).start()
    peer.wait_for(feeder.feed(50))
    assert {session.source for session in peer.sessions} == {source}
    assert "has connected us to peer.test" in feeder.order("probe", "peer")


def test_a_login_is_used_and_never_shown(world, feeder):
    peer = world.peer()
    proxy, _ = start_proxy(world, peer, "-u", "me", "-P", "se@cret")
    feeder.configure(entry(f"me:wrongcret@{proxy}")).start("-d", "2")
    ids = feeder.feed(3)
    feeder.wait_for_error("login")
    shown = feeder.ctl("probe", "peer").stdout + feeder.order("--json", "status")
    feeder.configure(entry(f"me:se%40cret@{proxy}")).order("reload")
    peer.wait_for(ids)
    assert "cret" not in shown + feeder.run("--show").stdout + feeder.log()


def test_there_is_no_fall_back_to_a_direct_connection(world, feeder):
    peer = world.peer()
    feeder.configure(entry(f"{loopback_address()}:{PORT}", host=peer.address)).start().feed(3)
    feeder.wait_for_error("proxy")
    assert feeder.ctl("probe", "peer").returncode == 1 and not peer.sessions


@pytest.mark.parametrize("value", ["http://host:80", "socks5://", "socks5://u:secret@host:0",
                                   "socks5://host:1080:u:secret"])
def test_a_bad_value_is_an_error(feeder, value):
    result = feeder.configure(f'peer a {{\nproxy: "{value}"\n}}').run("-C")
    assert result.returncode == 1 and "socks5://" in result.stderr and "secret" not in result.stderr
