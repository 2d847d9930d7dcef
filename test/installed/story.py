"""An operator's years with the package, as the README and docs/switching.md tell them."""

import contextlib
import re
import socket
import subprocess
import sys
from pathlib import Path
from typing import Iterator

from harness.articles import article, new_ids, to_wire
from harness.base import PROJECT, wait_for
from harness.peer import Peer

from .machine import Machine

PEER = "news.example.com"
INNFEED = f"innfeed!:!*:Tc,Wnm*:/usr/lib/news/bin/innfeed\n{PEER}:local.*:Tm:innfeed!\n"
CHANNEL = INNFEED.replace("bin/innfeed", "bin/outfeed")
SERVICE = f"outfeed!:!*:Tf,Wnm*:\n{PEER}:local.*:Tm:outfeed!\n"
HALVES = "".join(f"half{n}:!*:Tf,Wnm*:\n{PEER}:local.*:Tm,Q{n}/2:half{n}\n" for n in (1, 2))


class Story:
    def __init__(self, machine: Machine):
        self.machine, self.peer = machine, Peer(PEER)
        self.posted: list[str] = []

    def post(self, count: int = 50) -> None:
        with socket.create_connection(("127.0.0.1", 119), 60) as connection:
            replies = connection.makefile("rb")
            connection.sendall(b"MODE STREAM\r\n")
            assert replies.readline()[:1] + replies.readline()[:3] == b"2203"
            for message_id in new_ids(count):
                connection.sendall(f"TAKETHIS {message_id}\r\n".encode() +
                                   to_wire(article(message_id, group="local.test")))
                assert (reply := replies.readline()).startswith(b"239"), reply
                self.posted.append(message_id)

    @contextlib.contextmanager
    def step(self, title: str) -> Iterator[None]:
        """The peer is down meanwhile, and must get all articles afterwards."""
        self.post()
        yield
        self.post()
        self.peer.start().wait_for(self.posted)
        print(f"{title}: the peer has {len(self.peer.articles)} of {len(self.posted)}", flush=True)
        self.peer.close()

    def set_newsfeeds(self, entries: str, reload: bool = True) -> None:
        self.machine.write("/etc/news/newsfeeds", f"ME:!*::\n{entries}")
        if reload:
            self.machine.run("ctlinnd reload newsfeeds story", "news")

    def upgrade(self, version: str) -> None:
        """From a released package, with a backlog that it has written."""
        self.check_the_journal()
        self.machine.run("systemctl stop syslog.socket rsyslog; "  # its noise is not ours
                         f"dpkg -i /srv/{version}.deb; systemctl daemon-reload; "
                         "systemctl try-restart outfeed 'outfeed@*'; ctlinnd flush ''")
        wait_for(lambda: set(self.machine.outfeeds()) == {"/usr/lib/news/bin/outfeed"})
        self.post()
        self.machine.run("dpkg -i /srv/new.deb")
        wait_for(lambda: set(self.machine.outfeeds()) == {"/usr/lib/news/bin/outfeed"},
                 self.machine.outfeeds)
        self.machine.run("systemctl start syslog.socket rsyslog")
        self.new_warnings()

    def begin_with_innfeed(self) -> None:
        self.machine.write("/etc/news/innfeed.conf", (
            "initial-reconnect-time: 1\nmax-reconnect-time: 2\nbacklog-newfile-period: 2\n"
            "backlog-rotate-period: 2\n" + self.peer.peer_entry().replace('"', "")))
        self.set_newsfeeds(INNFEED)

    def live_on_a_channel(self) -> None:
        machine = self.machine
        with self.step("The README's commands"):
            machine.run("ctlinnd flush innfeed!")
            wait_for(lambda: machine.attempt(f"cat /var/spool/news/innfeed/{PEER}.*put").stdout
                     .count("@ <") == 50, "innfeed's backlog")
            machine.run("apt-get install /srv/new.deb")
            self.set_newsfeeds(CHANNEL, reload=False)
            commands = re.search(r"```sh\n(/usr/sbin/outfeed -C.*?)```",
                                 (PROJECT / "README.md").read_text(), re.S)
            assert commands and "is running" in machine.run(commands[1], "news")
        for version in "1.0", "1.1":
            with self.step(f"An upgrade from {version} on a channel"):
                self.upgrade(version)
        with self.step("A removal that is refused"):
            assert "newsfeeds names it" in machine.attempt("dpkg -r outfeed").stdout
            self.set_newsfeeds(INNFEED, reload=False)
            assert "innd runs it" in machine.attempt("dpkg -r outfeed").stdout
            self.set_newsfeeds(CHANNEL, reload=False)
            machine.run("ctlinnd flush innfeed!")

    def live_as_a_service(self) -> None:
        machine = self.machine
        with self.step("To the service"):
            self.set_newsfeeds(SERVICE)
            machine.run("systemctl enable --now outfeed")
        with self.step("A reload, and a restart of inn2"):
            machine.run("systemctl reload outfeed; echo '}' >>/etc/news/innfeed.conf; "
                        "if systemctl reload outfeed; then exit 1; fi; "
                        "sed -i '$d' /etc/news/innfeed.conf; systemctl reload outfeed")
            assert "is running" in machine.run("systemctl stop inn2; ctloutfeed status")
            machine.run("systemctl start inn2")
        with self.step("A purge, and a new install"):
            assert "a service feeds: outfeed.service" in machine.attempt("dpkg -r outfeed").stdout
            assert "ctloutfeed handback" in machine.run("systemctl stop outfeed; dpkg -P outfeed")
            assert not machine.outfeeds() and not machine.run("find /etc/systemd -name 'outfeed*'")
            self.post()
            machine.run("dpkg -i /srv/new.deb; systemctl enable --now outfeed")
        with self.step("To two halves"):
            self.set_newsfeeds(HALVES)
            machine.run("systemctl disable --now outfeed; "
                        "systemctl enable --now outfeed@half1 outfeed@half2")
        with self.step("An upgrade of the halves"):
            self.upgrade("1.1")
        with self.step("An upgrade of inn2"):
            machine.run("DEBIAN_FRONTEND=noninteractive apt-get install -y /srv/next-inn2.deb")
            assert "2.9.0" in machine.run("dpkg -s inn2") and len(machine.outfeeds()) == 4
            wait_for(lambda: machine.attempt("ctlinnd -t 5 mode").returncode == 0, "innd")
        with self.step("news.daily"):
            self.check_the_daily_mail()
        with self.step("A reboot"):
            self.check_the_journal()
            machine.power_off()
            machine.boot()

    def go_back(self) -> None:
        with self.step("Back to innfeed"):
            self.set_newsfeeds(INNFEED)
            self.machine.run("systemctl disable --now outfeed@half1 outfeed@half2")
            self.machine.run("ctloutfeed handback", "news")
            self.machine.run("dpkg --purge outfeed")
        self.check_the_journal()

    def check_the_daily_mail(self) -> None:
        self.machine.write("/usr/local/bin/keep-mail", "#!/bin/sh\ncat >>/var/tmp/mail\n")
        self.machine.run(
            "chmod +x /usr/local/bin/keep-mail; sed -i '/^mailcmd:/d' /etc/news/inn.conf; "
            "echo 'mailcmd: /usr/local/bin/keep-mail' >>/etc/news/inn.conf")
        mail = self.machine.run("news.daily expireover lowmark delayrm; cat /var/tmp/mail", "news")
        assert "outgoing feeds (innfeed)" in mail.lower() and f"backlog: {PEER} " in mail, mail
        noise = [line for line in mail.splitlines() if re.search(r"(inn|out)feed\[", line) and
                 not re.search(r": backlog: |innfeed.conf:|is refused|taken over", line)]
        assert not noise, mail

    def new_warnings(self) -> list[str]:
        return self.machine.run("journalctl --sync; journalctl --priority=warning --no-hostname "
                                "--cursor-file=/var/tmp/cursor").splitlines()

    def check_the_journal(self) -> None:
        """The peer has been down, and a reload was made to fail. What innd says is not ours, and
        in a container systemd may fail to kill the control group of any unit."""
        expected = (rf" innd\[|{PEER}.*connect|innfeed.conf:|is refused|[Rr]eload|Control process|"
                    "kill control group")
        noise = [line for line in self.new_warnings() if
                 re.search("outfeed|innfeed|notification", line) and not re.search(expected, line)]
        assert not noise, "\n".join(noise)


def main() -> None:
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    story = Story(Machine(Path(sys.argv[1])))
    story.machine.boot()
    try:
        story.begin_with_innfeed()
        story.live_on_a_channel()
        story.live_as_a_service()
        story.go_back()
    except AssertionError:
        print(story.machine.attempt("ctloutfeed status || true; journalctl -n 60").stdout)
        raise
    finally:
        story.machine.power_off()


if __name__ == "__main__":
    main()
