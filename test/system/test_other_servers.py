"""Real servers of other makes and ages."""

import pytest

from harness.base import PORT
from harness.certificates import Certificate
from harness.servers import Cyrus, OldInn

BODY = b".A line that starts with a dot.\n" * 300


def test_cyrus_with_starttls_a_login_streaming_and_compression(world, feeder):
    certificate = Certificate(world.folder, "cyrus.test")
    cyrus = world.keep(Cyrus(world.folder / "cyrus", certificate))
    cyrus.make_group()
    feeder.configure(f"peer peer {{\nip-name: {cyrus.address}\nport-number: {PORT}\n"
                     f"tls: starttls\ntls-name: cyrus.test\ntls-ca-file: {certificate.public}\n"
                     "username: feeder\npassword: secret\ncompress: deflate\n}").start()
    ids = feeder.feed(20, body=BODY)
    connection = feeder.wait_for(accepted=20)["connection_list"][0]
    assert connection["tls"] and connection["compressed"] and connection["mode"] == "check"
    assert [stored.endswith(BODY.replace(b"\n", b"\r\n")) for stored in cyrus.articles()] == [
        True] * 20
    feeder.send(feeder.lines(ids))
    feeder.wait_for(refused=20)


@pytest.mark.parametrize("streaming", ["true", "false"])
def test_inn_1_7_2(world, feeder, streaming):
    inn = world.keep(OldInn(world.folder / "old"))
    feeder.configure(f"peer peer {{\nip-name: {inn.address}\nport-number: {PORT}\n"
                     f"streaming: {streaming}\nno-check-high: 100\n}}").start()
    ids = feeder.feed(200, body=BODY)
    connection = feeder.wait_for(accepted=200)["connection_list"][0]
    assert (connection["mode"] == "ihave") == (streaming == "false")
    assert [stored.endswith(b"\n\n" + BODY) for stored in inn.articles()] == [True] * 200
    feeder.send(feeder.lines(ids))
    feeder.wait_for(refused=200)
