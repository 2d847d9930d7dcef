"""TLS and compression."""

import random
import signal
import ssl

import pytest

from harness.base import (AS_NEWS, PORT, UNPACKED, is_listening, loopback_address, make_folder,
                          wait_for, write)
from harness.certificates import Certificate


@pytest.fixture
def authority(world):
    return Certificate(world.folder, "authority.test")


def secured(world, certificate, each, script=lambda command: None, context=None, **options):
    """A scripted peer with that certificate, known to outfeed as peer.test."""
    peer = world.peer(script=script, tls=context or certificate.server_context(), **options)
    feeder = world.feeder()
    feeder.fault("hosts", f"peer.test {peer.address}")
    feeder.configure(f"peer peer {{\nip-name: peer.test\nport-number: {PORT}\n{each}\n}}")
    return peer, feeder.start()


def nnrpd(world, certificate):
    """A real nnrpd in front of a real innd. Returns the site and the peer entry's start."""
    site = world.site("peer", inn_conf=f"tlscertfile: {certificate.public}\n"
                                       f"tlskeyfile: {certificate.private}", overview=True)
    certificate.private.chmod(0o600)
    write(site.etc / "readers.conf", 'auth all {\nhosts: "*"\ndefault: user\n}\n'
                                     'access all {\nusers: user\nnewsgroups: "*"\naccess: RPI\n}\n')
    address = loopback_address()
    world.spawn([world.programs.inn / "bin/nnrpd", "-D", "-f", "-4", address, "-p", str(PORT)],
                env=site.environment, cwd=site.folder, **AS_NEWS)
    wait_for(lambda: is_listening(address))
    return site, f"peer peer {{\nip-name: {address}\nport-number: {PORT}\n"


def test_a_real_innd_behind_stunnel(world, authority, feeder):
    site, address = world.site("peer", incoming="password: secret"), loopback_address()
    certificate = Certificate(world.folder, address, authority)
    configuration = write(world.folder / "stunnel.conf", (
        f"foreground = quiet\nsyslog = no\n[news]\naccept = {address}:{PORT}\n"
        f"connect = {site.address}:{PORT}\ncert = {certificate.both}\n"))
    world.spawn([UNPACKED / "usr/bin/stunnel4", configuration])
    write(feeder.folder / "password", "\ufeffsecret\r\n")
    feeder.configure(f"peer peer {{\nip-name: {address}\nport-number: {PORT}\ntls: implicit\n"
                     f"tls-ca-file: {authority.public}\nusername: me\npassword-file: password\n}}")
    feeder.start()
    ids = feeder.feed(300) + feeder.feed(1, body=b".A long article\n" * 200_000)
    status = feeder.wait_for(accepted=301)
    assert status["connection_list"][0]["tls"].startswith("TLSv1.3")
    assert site.stored(ids[-1]).endswith(b"\r\n\r\n" + b"..A long article\r\n" * 200_000 + b".\r\n")


@pytest.mark.parametrize("tls, compress", [("starttls", "off"), ("off", "deflate"),
                                           ("starttls", "deflate")])
def test_the_real_nnrpd(world, authority, feeder, tls, compress):
    site, entry = nnrpd(world, Certificate(world.folder, "reader.test", authority))
    feeder.configure(f"{entry}tls: {tls}\ntls-name: reader.test\ntls-ca-file: {authority.public}\n"
                     f"compress: {compress}\n}}").start()
    feeder.feed(20, body=b"The same line again.\n" * 2000)
    connection = feeder.wait_for(accepted=20)["connection_list"][0]
    assert (bool(connection["tls"]), connection["compressed"]) == (tls != "off", compress != "off")
    assert site.count() == 20


def test_landing_on_nnrpd_does_not_reject_the_backlog_away(world, authority, feeder):
    site, entry = nnrpd(world, authority)
    feeder.configure(entry + "}").start()
    feeder.send(feeder.lines(feeder.store(5, headers="Xref: source.test test.one:1\n")))
    feeder.wait_for_error("list this host as a feeder")
    wait_for(lambda: feeder.status()["offered"] > 10)
    feeder.wait_for(pending=5, rejected=0)
    assert "server for readers" in feeder.order("probe", "peer")


@pytest.mark.parametrize("fault, words", [
    ("expired", "expired on 2021-03-04"), ("name", "wrong name"), ("issuer", "unknown issuer"),
    ("pin", "not tls-fingerprint"), ("file", "cannot use tls-ca-file")])
def test_a_bad_certificate_keeps_the_backlog_and_says_why(world, authority, fault, words):
    certificate = Certificate(world.folder, "other.test" if fault == "name" else "peer.test",
                              authority, expired=fault == "expired")
    trust = {"issuer": "", "pin": f'tls-fingerprint: "{authority.fingerprint}"',
             "file": "tls-ca-file: nowhere"}.get(fault, f"tls-ca-file: {authority.public}")
    peer, feeder = secured(world, certificate, f"tls: implicit\n{trust}")
    feeder.feed(3)
    feeder.wait_for_error(words)
    feeder.wait_for(pending=3)
    assert words in feeder.ctl("probe", "peer").stdout and not peer.commands


def test_the_systems_store_sni_and_tls_name(world, authority):
    context, names = Certificate(world.folder, "real.test", authority).server_context(), []
    context.sni_callback = lambda connection, name, _: names.append(name)
    peer, feeder = world.peer(tls=context), world.feeder()
    feeder.environment["SSL_CERT_FILE"] = str(authority.public)
    feeder.configure(peer, each="tls: implicit\ntls-name: real.test").start()
    peer.wait_for(feeder.feed(1))
    assert names == ["real.test"]


def test_a_pinned_self_signed_peer(world):
    certificate = Certificate(world.folder, "whatever.test")
    peer, feeder = secured(world, certificate,
                           f'tls: implicit\ntls-fingerprint: "{certificate.fingerprint}"')
    peer.wait_for(feeder.feed(1))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_old_versions_are_refused(world, authority):
    context = Certificate(world.folder, "peer.test", authority).server_context()
    context.minimum_version = context.maximum_version = ssl.TLSVersion.TLSv1_1
    context.set_ciphers("ALL:@SECLEVEL=0")
    peer, feeder = secured(world, None, f"tls: implicit\ntls-ca-file: {authority.public}",
                           context=context)
    feeder.wait_for_error("protocol")
    assert not peer.commands


def test_a_renewed_client_certificate_is_used_after_a_reload(world, authority):
    context = Certificate(world.folder, "peer.test", authority).server_context()
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_verify_locations(authority.public)
    client = Certificate(world.folder, "client.test", authority, expired=True)
    peer, feeder = secured(world, None, f"tls: implicit\ntls-ca-file: {authority.public}\n"
                           f"tls-certificate: {client.public}\ntls-key: {client.private}",
                           context=context)
    ids = feeder.feed(3)
    feeder.wait_for(state="down")
    Certificate(world.folder, "client.test", authority)
    feeder.signal(signal.SIGHUP)
    peer.wait_for(ids)


def test_starttls_discards_plain_bytes_and_logs_in_only_afterwards(world, authority):
    encrypted = {}

    def script(command):
        encrypted[command.verb] = isinstance(command.session.socket, ssl.SSLSocket)
        return {"STARTTLS": "382 Go on\r\n502 Injected\r\n50", "AUTHINFO USER": "381 More",
                "AUTHINFO PASS": "281 Ok"}.get(command.verb)
    peer, feeder = secured(world, Certificate(world.folder, "peer.test", authority),
                           f"tls: starttls\ntls-ca-file: {authority.public}\nusername: me\n"
                           "password: secret", script, starttls=True)
    peer.wait_for(feeder.feed(3))
    assert [verb for verb in encrypted if not encrypted[verb]] == ["GREETING", "STARTTLS"]
    assert encrypted["AUTHINFO PASS"] and len(peer.sessions) == 1


@pytest.mark.parametrize("mode, words", [("starttls", "declines STARTTLS"),
                                         ("implicit", "does not speak TLS")])
def test_there_is_no_fall_back_to_plain_text(world, mode, words):
    peer, feeder = world.pair(each=f"tls: {mode}\nusername: me\npassword: secret")
    feeder.feed(3)
    feeder.wait_for_error(words)
    wait_for(lambda: len(peer.sessions) >= 3)
    assert not peer.seen("AUTHINFO USER", "CHECK", "IHAVE")


def test_a_password_from_systemds_credentials(world, feeder):
    peer = world.peer(script=lambda command: {"AUTHINFO USER": "381 More",
                                              "AUTHINFO PASS": "281 Ok"}.get(command.verb))
    write(make_folder(world.folder / "credentials") / "upstream", "from systemd")
    feeder.environment["CREDENTIALS_DIRECTORY"] = str(world.folder / "credentials")
    feeder.configure(peer, each="username: me\npassword-file: upstream").start()
    peer.wait_for(feeder.feed(1))
    assert peer.arguments("AUTHINFO PASS") == ["from systemd"]


def compressing(command):
    return {"COMPRESS DEFLATE": "206 Go on", "MODE COMPRESS": "207 Go on"}.get(command.verb)


@pytest.mark.parametrize("kind", ["deflate", "diablo"])
def test_compressed_streaming_of_text_and_binaries(world, kind):
    peer, feeder = world.pair(compressing, f"compress: {kind}")
    peer.wait_for(feeder.feed(1))  # one small offer must not wait in the compressor
    peer.wait_for(feeder.feed(400, body=b"Some text, and some more of it.\n" * 100))
    status = feeder.wait_for(accepted=401)
    on_wire = sum(session.bytes_on_wire for session in peer.sessions)
    assert on_wire - 200 < status["bytes_after_compression"] < status["sent_bytes"] / 10
    assert "compression saves 9" in feeder.order("status")

    noise = random.randbytes(500_000).translate(None, b"\r\n\0") + b"\n"
    ids = feeder.feed(2, body=b"=" + noise) + feeder.feed(2, body=b"Text again.\n" * 40_000)
    peer.wait_for(ids)
    assert peer.articles[ids[1]].endswith(noise[:-1] + b"\r\n.\r\n")
    grown = feeder.wait_for(accepted=405)["bytes_after_compression"] - on_wire
    assert 2 * len(noise) < grown < 2.3 * len(noise)


@pytest.mark.parametrize("kind", ["deflate", "diablo"])
def test_the_real_innd_declines_compression_and_is_fed(world, feeder, kind):
    feeder.configure(world.site("peer"), each=f"compress: {kind}").start().feed(5)
    feeder.wait_for(accepted=5, bytes_after_compression=0)
    assert "declines compression" in feeder.log()


def test_what_is_inflated_is_bounded(world, release_programs):
    world.programs = release_programs

    def script(command):
        if command.verb == "CHECK" and command.session.number == 0:
            return "2" * 200_000_000
        return compressing(command)
    peer, feeder = world.pair(script, "compress: deflate")
    peer.wait_for(feeder.feed(1))
    feeder.wait_for_error("more than 4096 bytes")
    assert feeder.peak_memory_mb() < 15
