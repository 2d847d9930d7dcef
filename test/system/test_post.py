"""Feeding a provider by POST."""

import shutil
import signal
import socket
import subprocess
import threading

import pytest

from harness.articles import article, new_ids, to_wire
from harness.base import (AS_NEWS, PORT, UNPACKED, is_listening, kill, loopback_address,
                          make_folder, read, wait_for, write)
from harness.certificates import Certificate
from harness.peer import HANG_UP, SILENCE

ANYBODY = 'auth all {\nhosts: "*"\ndefault: user\n}\n'
ACCESS = 'access all {\nusers: user\nnewsgroups: "*"\naccess: RP\n}\n'
HERE = "source.test!.POSTED.localhost!not-for-mail"


def start_nnrpd(world, site, auth=ANYBODY):
    write(site.etc / "readers.conf", auth + ACCESS)
    address = loopback_address()
    world.spawn([world.programs.inn / "bin/nnrpd", "-D", "-f", "-4", address, "-p", str(PORT)],
                env=site.environment, cwd=site.folder, **AS_NEWS)
    wait_for(lambda: is_listening(address))
    return address


def as_a_user(address, headers="", group="test.one", domain="test"):
    message_id = new_ids(1)[0].replace(".test", f".{domain}")
    text = article(message_id, b".A dot.\n", headers, group).partition(b"\n")[2]
    with socket.create_connection((address, PORT), 60) as connection:
        replies = connection.makefile("rb")
        connection.sendall(b"POST\r\n")
        assert [replies.readline()[:3] for _ in range(2)] == [b"200", b"340"]
        connection.sendall(to_wire(text))
        assert (reply := replies.readline()).startswith(b"240"), reply
    return message_id


def with_readers(world, entry, flags="H2,"):
    """A server whose own nnrpd takes posts, and whose outfeed has that peer called provider."""
    source = world.site("source", start=False, overview=True)
    feeder = world.feeder(source).configure(f"peer provider {{\npost: true\n{entry}\n}}")
    source.set_newsfeeds(f"innfeed!:!*:Tc,Wnm*:{world.programs.bin}/outfeed\n"
                         f"provider:test.*:{flags}Tm:innfeed!")
    return source.start(), feeder, start_nnrpd(world, source)


def test_from_a_real_nnrpd_into_another_with_a_login_and_tls(world):
    authority = Certificate(world.folder, "authority")
    certificate = Certificate(world.folder, "reader.test", authority)
    certificate.private.chmod(0o600)
    mail = write(make_folder(world.folder / "mail") / "box", "")
    mailer = write(world.folder / "mailer", f"#!/bin/sh\ncat >>{mail}\n")
    login = write(world.folder / "login", "#!/bin/sh\nsed '/^\\./q' | grep -q 'Password: secret' "
                                          "&& printf 'User:user\\r\\n'\n")
    for script in mailer, login:
        script.chmod(0o755)
    provider = world.site("provider", start=False, overview=True, inn_conf=(
        f"tlscertfile: {certificate.public}\ntlskeyfile: {certificate.private}"))
    write(provider.etc / "inn.conf",
          read(provider.etc / "inn.conf").replace("/bin/true", str(mailer)))
    write(provider.etc / "moderators", "*:%s@moderators.test\n")
    provider.start().ctlinnd("newgroup", "test.moderated", "m")
    address = start_nnrpd(world, provider, f'auth all {{\nhosts: "*"\nauth: "{login}"\n}}\n')
    source, feeder, reader = with_readers(world, (
        f"ip-name: {address}\nport-number: {PORT}\nusername: user\npassword: secret\n"
        f"tls: starttls\ntls-name: reader.test\ntls-ca-file: {authority.public}"))
    for group in "test.moderated", "test.unknown":
        source.ctlinnd("newgroup", group)

    source.post([article(new_ids(1)[0]).replace(b"poster.test!", b"far.example!.POSTED!")])
    kept = "Cancel-Lock: sha256:abc=\nX-Folded: a\n\tb\nInjection-Date: 1 Dec 2020 10:00 +0000\n"
    first, crossed = as_a_user(reader, kept), as_a_user(reader, group="test.one,test.two")
    moderated = as_a_user(reader, group="test.moderated")
    feeder.wait_for("provider", accepted=3, received=3)
    head, _, body = provider.stored(first).partition(b"\r\n\r\n")
    assert body == b"..A dot.\r\n.\r\n" and b"source.test" not in head
    assert all(to_wire(line.encode())[:-3] in head for line in kept.splitlines())
    assert b"test.two:1" in provider.stored(crossed) and read(mail).count(moderated) == 1

    feeder.order("resend", "provider", first, moderated)
    feeder.wait_for("provider", refused=2)
    assert read(mail).count(moderated) == 1
    cancel = as_a_user(reader, f"Control: cancel {crossed}\n")
    wait_for(lambda: provider.run("grephistory", cancel, check=False))

    as_a_user(reader, group="test.unknown")
    feeder.wait_for_error("No valid newsgroups", "provider")
    wait_for(lambda: as_a_user(reader) and feeder.status("provider")["rejected"] == 1)

    feeder.wait_for("provider", pending=0)
    count, probe = provider.count(), feeder.order("probe", "provider")
    assert "lets us post" in probe and "logged in" in probe and provider.count() == count
    assert "POST" not in feeder.run("-C").stderr


def test_into_leafnode(world):
    if subprocess.run(["unshare", "-m", "true"]).returncode != 0:
        pytest.skip("needs mount namespaces, as leafnode's paths are fixed")
    etc, spool = world.folder / "etc", make_folder(make_folder(world.folder / "spool") / "news")
    (etc / "news/leafnode").mkdir(parents=True)
    for name in "passwd", "group", "hosts", "nsswitch.conf":
        shutil.copy(f"/etc/{name}", etc)
    write(etc / "news/leafnode/config", "server = up.example.org\nexpire = 9\n"
          "hostname = outfeed.leafnode\nallowSTRANGERS = 42\n")
    write(make_folder(spool / "leaf.node") / "groupinfo", "test.one 1 2 0 -x-\n")
    command = ["unshare", "-m", "sh", "-c", f"mount --bind {etc} /etc && mount --bind "
               f"{spool.parent} /var/spool && exec {UNPACKED}/usr/sbin/leafnode"]
    listener = world.keep(socket.create_server((loopback_address(), PORT)))

    def serve_one():
        with listener.accept()[0] as connection:
            world.spawn(command, stdin=connection, stdout=connection)
    threading.Thread(target=serve_one, daemon=True).start()
    _, feeder, reader = with_readers(world, f"ip-name: {listener.getsockname()[0]}\n"
                                            f"port-number: {PORT}")
    ids = [as_a_user(reader, domain="leafnode") for _ in range(3)]  # it refuses .test
    feeder.wait_for("provider", accepted=3)
    posted = "".join(read(path) for path in (spool / "out.going").iterdir())
    assert all(posted.count(message_id) == 1 for message_id in ids) and "Xref" not in posted


def test_other_peoples_articles_are_never_posted(world):
    peer = world.peer("provider")
    source, feeder, reader = with_readers(world, f"ip-name: {peer.address}\nport-number: {PORT}",
                                          flags="")
    assert "add the flag H2" in feeder.run("-C").stderr
    theirs = []
    for path, injector in [("far.example!not-for-mail", ""), (".POSTED!x", "far.example"),
                           ("far.example!.POSTED!x", "source.test"), (".POSTED!x", ""),
                           ("far.example!source.test!.POSTED!x", "source.test"),
                           ("not-for-mail", "source.test"), (".POSTEDx!x", "source.test")]:
        theirs += new_ids(1)
        source.post([article(theirs[-1], headers=injector and f"Injection-Info: {injector}; a\n")
                     .replace(b"poster.test!not-for-mail", path.encode())])
    ours = as_a_user(reader)
    feeder.wait_for("provider", accepted=1, dropped=7)
    feeder.order("resend", "provider", *theirs)
    feeder.order("refeed", "provider", "--everything")
    feeder.wait_for("provider", dropped=21, pending=0, refused=1)
    assert [message_id for message_id, _ in peer.transfers] == [ours]
    assert set(peer.arguments("STAT")) == {ours}
    assert "add the flag H2" in feeder.ctl("health").stdout
    assert "not posted at this server" in feeder.order("article", theirs[0])


def scripted(world, script, each="", **options):
    peer = world.peer(script=script)
    feeder = world.feeder(world.site("source", start=False))
    return peer, feeder.configure(peer, each=f"post: true\n{each}", **options)


def local_lines(feeder, count):
    ids = feeder.store(count, headers="Xref: a b:1\nInjection-Info: source.test;\n\ta=b\n")
    for message_id in ids:
        path = feeder.path(message_id)
        write(path, read(path).replace("poster.test!not-for-mail", HERE))
    return ids, feeder.lines(ids)


def post(feeder, count):
    ids, lines = local_lines(feeder, count)
    feeder.send(lines)
    return ids


def test_only_the_trace_headers_go(world):
    peer, feeder = scripted(world, lambda command: None)
    ids = post(feeder.start(), 1)
    peer.wait_for(ids)
    lines = read(feeder.path(ids[0])).splitlines(keepends=True)
    assert peer.articles[ids[0]] == to_wire("".join(
        line for line in lines
        if not line.startswith(("Path", "Xref", "Injection-Info", "\t"))).encode())


@pytest.mark.parametrize("verb, reply", [
    ("POST", "440 Your account has lapsed"), ("POST", "480 Log in"), ("MODE READER", "502 Go away"),
    ("POSTING", "441 Daily limit reached"), ("POSTING", "441 No valid newsgroups"),
    ("POSTING", "441 437 Unwanted")])
def test_a_provider_that_takes_nothing_costs_no_article(world, verb, reply):
    peer, feeder = scripted(world, lambda command: command.verb == verb and reply,
                            "defer-time: 20ms")
    ids = post(feeder.start(), 2)
    wait_for(lambda: len(peer.seen(verb)) > 8)
    assert reply in feeder.wait_for(pending=2, rejected=0)["last_error"]
    peer.script = lambda command: None
    feeder.order("flush", "peer")
    peer.wait_for(ids)


def test_a_run_of_failures_is_backed_off_from_and_holds_up_no_others(world):
    peer, feeder = scripted(world, lambda command: None, "defer-time: 10ms")
    bad, lines = local_lines(feeder, 5)
    peer.script = lambda command: command.verb == "POSTING" and command.argument in bad and "441 No"
    feeder.start().send(lines)
    wait_for(lambda: set(peer.arguments("POSTING")) == set(bad))
    visits, tries = len(peer.sessions), len(peer.transfers)
    wait_for(lambda: len(peer.transfers) > tries + 3)
    assert 1 < len(peer.sessions) <= visits + 1
    peer.wait_for(post(feeder, 3))


def test_a_limit_that_lets_some_through_rejects_none(world):
    peer, feeder = scripted(world, lambda command: None, "defer-time: 20ms")
    held, lines = local_lines(feeder, 1)
    peer.script = lambda command: (command.verb == "POSTING" and command.argument in held and
                                   "441 Slow down")
    feeder.start().send(lines)
    wait_for(lambda: peer.wait_for(post(feeder, 1)) or peer.arguments("POSTING").count(held[0]) > 5)
    feeder.wait_for(pending=1, rejected=0)


def test_a_duplicate_is_refused_even_where_stat_is_not_allowed(world):
    peer, feeder = scripted(world, lambda command: command.verb == "STAT" and "502 Post only")
    ids, lines = local_lines(feeder, 2)
    peer.articles[ids[0]] = b""
    feeder.start().send(lines)
    feeder.wait_for(accepted=1, refused=1, pending=0, last_error=None)


@pytest.mark.parametrize("ending", ["kill", "hang up"])
@pytest.mark.parametrize("flag, postings", [("m", 1), ("y", 2)])
def test_a_posting_with_no_reply_is_repeated_unless_it_was_mailed(world, ending, flag, postings):
    def script(command):
        if command.verb == "POSTING" and len(peer.transfers) == 1:
            return SILENCE if ending == "kill" else HANG_UP
        return command.verb == "LIST" and f"215 These\r\ntest.one 9 1 {flag}\r\n."
    peer, feeder = scripted(world, script)
    post(feeder.start(), 1)
    if ending == "kill":
        world.expects_crashes = True
        wait_for(lambda: peer.transfers and " S" in read(feeder.backlog / "outfeed.posted"))
        kill(feeder.worker(), signal.SIGKILL)
    feeder.wait_for(pending=0, **{"refused" if flag == "m" else "accepted": 1})
    assert len(peer.transfers) == postings and peer.arguments("LIST") == ["ACTIVE test.one"]


def test_it_is_a_good_guest(world):
    peer, feeder = scripted(world, lambda command: None, "article-timeout: 300ms", brisk=False,
                            settings="initial-connections: 3\nmax-connections: 9")
    feeder.start().wait_for(state="idle")
    assert not peer.sessions
    peer.wait_for(post(feeder, 200))
    wait_for(lambda: not peer.open_sessions())
    assert len(peer.sessions) == 1 and peer.commands[-1].verb == "QUIT"
    peer.script = lambda command: "400 Busy"
    post(feeder, 1)
    assert feeder.wait_for(state="down")["retry_seconds"] > 1


def test_mode_reader_is_repeated_after_a_login(world):
    peer, feeder = scripted(world, lambda command: (
        "281 Fine" if command.verb == "AUTHINFO USER" else
        command.verb == "MODE READER" and not peer.seen("AUTHINFO USER") and "480 Log in"),
        "username: me\npassword: secret")
    peer.wait_for(post(feeder.start(), 1))
    assert len(peer.seen("MODE READER")) == 2


def test_a_batch_is_sent(world):
    peer, feeder = scripted(world, lambda command: None)
    ids, _ = local_lines(feeder, 3)
    batch = write(feeder.folder / "batch", feeder.lines(ids, ""))
    result = feeder.run("--send", batch, "peer")
    assert result.returncode == 0 and peer.arguments("POSTING") == ids, result
