"""A private INN installation, with its innd."""

import socket
import subprocess
from pathlib import Path
from typing import Iterable, Optional

from .articles import article, new_ids, to_wire
from .base import (BECOME_NEWS, PORT, Programs, give, is_listening, kill_group, loopback_address,
                   make_folder, read, wait_for, write)

FOLDERS = ["etc", "db", "run", "log", "tmp", "http", "filter", "spool", "articles", "outgoing",
           "incoming", "overview", "archive"]
METHODS = ["cnfs", "tradspool", "timehash", "timecaf"]
GROUPS = ["control", "control.cancel", "junk", "test.one", "test.two"]


class Site:
    def __init__(self, programs: Programs, folder: Path, method: str = "tradspool",
                 buffer_kb: int = 64000, incoming: str = "", inn_conf: str = "",
                 overview: bool = False):
        self.programs = programs
        self.folder = make_folder(folder)
        self.name = folder.name
        self.address = loopback_address()
        self.process: Optional[subprocess.Popen] = None
        self.etc, self.run_folder, self.log = folder / "etc", folder / "run", folder / "log"
        self.outgoing, self.backlog = folder / "outgoing", folder / "spool" / "innfeed"
        self.environment = {**programs.environment(folder.parent / "sanitizer"),
                            "INNCONF": str(self.etc / "inn.conf")}

        paths = "".join(f"path{name}: {make_folder(folder / name)}\n" for name in FOLDERS)
        write(self.etc / "inn.conf",
              f"{paths}pathnews: {folder}\npathbin: {programs.inn}/bin\n"
              f"pathhost: {self.name}.test\ndomain: test\nmta: \"/bin/true %s\"\n"
              f"hismethod: hisv6\nenableoverview: {str(overview).lower()}\novmethod: tradindexed\n"
              "maxartsize: 0\nartcutoff: 0\n"
              f"port: {PORT}\nbindaddress: {self.address}\n"
              f"maxconnections: 200\nnnrpdloadlimit: 0\n{inn_conf}\n")
        options = "options: ALL" if method == "cnfs" else ""
        write(self.etc / "storage.conf",
              f"method {method} {{\nnewsgroups: *\nclass: 0\n{options}\n}}\n")
        write(self.etc / "cycbuff.conf",
              f"cycbuff:ONE:{folder}/buffer:{buffer_kb}\nmetacycbuff:ALL:ONE\n")
        with open(folder / "buffer", "wb") as file:
            file.truncate(buffer_kb * 1024)
        give(folder / "buffer")
        write(self.etc / "incoming.conf", f"peer local {{\nhostname: 127.0.0.1\n{incoming}\n}}\n")
        write(folder / "db/active", "".join(f"{group} 0000000000 0000000001 y\n"
                                            for group in GROUPS))
        write(folder / "db/newsgroups", "")
        write(folder / "db/history", "")
        self.set_newsfeeds("")
        self.run("makedbz", "-i", "-o", "-s", "10000")

    def set_newsfeeds(self, entries: str) -> None:
        write(self.etc / "newsfeeds", f"ME:!*::\n{entries}\n")

    def run(self, program: str, *arguments: str, check: bool = True, input: bytes = b"") -> bytes:
        result = subprocess.run([*BECOME_NEWS, self.programs.inn / "bin" / program, *arguments],
                                cwd=self.folder, env=self.environment, capture_output=True,
                                timeout=60, input=input)
        assert not check or result.returncode == 0, result
        return result.stdout

    def ctlinnd(self, *arguments: str) -> str:
        return self.run("ctlinnd", "-t", "30", *arguments).decode()

    def start(self) -> "Site":
        with open(self.log / "innd.out", "ab") as output:
            self.process = subprocess.Popen(
                [*BECOME_NEWS, self.programs.inn / "bin/innd", "-f"], env=self.environment,
                cwd=self.folder, stdin=subprocess.DEVNULL, stdout=output, stderr=output,
                start_new_session=True)
        wait_for(lambda: is_listening(self.address) and self.run("ctlinnd", "-t", "5", "mode",
                                                                 check=False), self.logs)
        return self

    def stop(self) -> None:
        """Shuts innd down, and leaves its channels to end by themselves."""
        assert self.process
        self.run("ctlinnd", "shutdown", "test", check=False)
        self.process.wait(60)

    def close(self) -> None:
        if self.process:
            kill_group(self.process)

    def logs(self) -> str:
        return "".join(read(self.log / name) for name in ("innd.out", "errlog", "innfeed.log"))

    def post(self, articles: Iterable[bytes], login: bytes = b"", may_reject: bool = False) -> None:
        """Hands articles in native format to innd, which as a rule must accept them all."""
        self.post_wire(((native.partition(b"Message-ID: ")[2].partition(b"\n")[0].decode(),
                         to_wire(native)) for native in articles), login, may_reject)

    def post_wire(self, articles: Iterable[tuple[str, bytes]], login: bytes = b"",
                  may_reject: bool = False) -> None:
        with socket.create_connection((self.address, PORT), 60) as connection:
            replies = connection.makefile("rb")
            connection.sendall(login + b"MODE STREAM\r\n")
            while not (reply := replies.readline()).startswith(b"203"):
                assert reply[:1] in (b"2", b"3"), reply
            for message_id, wire in articles:
                connection.sendall(f"TAKETHIS {message_id}\r\n".encode() + wire)
                assert (reply := replies.readline()).startswith(b"239") or may_reject, reply

    def post_new(self, count: int, body: bytes = b"Hello.\n") -> list[str]:
        ids = new_ids(count)
        self.post(article(message_id, body) for message_id in ids)
        return ids

    def count(self) -> int:
        """How many articles innd has stored."""
        return read(self.folder / "db/history").count("\t@")

    def arrivals(self) -> list[str]:
        """The ids that innd has accepted since this was last asked, in their order."""
        self.ctlinnd("flushlogs")
        return [words[5] for words in map(str.split, read(self.log / "news.old").splitlines())
                if words[3] == "+"]

    def wait_for_count(self, count: int) -> None:
        wait_for(lambda: self.count() >= count,
                 lambda: f"{self.name} has {self.count()} of {count} articles")

    def token(self, message_id: str) -> str:
        return self.run("grephistory", message_id).decode().strip()

    def stored(self, message_id: str) -> bytes:
        """In wire format."""
        return self.run("sm", "-R", self.token(message_id))

    def fill(self, count: int, size: int, first: int = 0, kind: str = "text") -> list[str]:
        """Stores articles behind innd's back, and returns `TOKEN <id>` for each."""
        command = [*BECOME_NEWS, self.programs.bin / "fill", *map(str, (first, count, size)), kind]
        return subprocess.run(command, env=self.environment, stdout=subprocess.PIPE, check=True,
                              text=True).stdout.splitlines()

    def peer_entry(self, extra: str = "") -> str:
        return f"peer {self.name} {{\nip-name: {self.address}\nport-number: {PORT}\n{extra}\n}}\n"
