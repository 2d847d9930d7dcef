"""Drives outfeed and ctloutfeed."""

import contextlib
import fcntl
import json
import os
import signal
import socket
import subprocess
import termios
from pathlib import Path
from typing import Any, Iterable, Optional

from .articles import article, new_ids
from .base import (BECOME_NEWS, Programs, children, is_alive, kill, kill_group, make_folder,
                   memory_kb, read, wait_for, write)
from .inn import Site

# So that tests don't wait for what an operator would.
BRISK = ("initial-reconnect-time: 50ms\nmax-reconnect-time: 200ms\ndefer-time: 200ms\n"
         "backlog-newfile-period: 200ms\n")


def as_news(command: list[str], options: dict) -> list[str]:
    """Unless the options for subprocess name another user."""
    return command if "user" in options else [*BECOME_NEWS, *command]


class Feeder:
    """With a site, it finds its files through inn.conf. Without, it is given -c and -b."""

    def __init__(self, programs: Programs, folder: Path, site: Optional[Site] = None):
        self.programs, self.site = programs, site
        self.folder = make_folder(folder)
        self.faults = make_folder(folder / "faults")
        self.config = site.etc / "outfeed.conf" if site else folder / "outfeed.conf"
        self.backlog = site.backlog if site else folder / "backlog"
        self.place = [] if site else ["-c", str(self.config), "-b", str(self.backlog)]
        self.environment = {
            **(site.environment if site else programs.environment(folder.parent / "sanitizer")),
            "FAULT_DIR": str(self.faults), "FAULT_DISK": str(self.backlog),
            "FAULT_PATH": "/faulty/"}
        if (programs.bin / "libfaults.so").exists():
            self.environment["LD_PRELOAD"] = str(programs.bin / "libfaults.so")
        self.processes: list[subprocess.Popen] = []
        self.input: Any = None

    @property
    def process(self) -> subprocess.Popen:
        return self.processes[-1]

    def configure(self, *entries: Any, settings: str = "", each: str = "",
                  brisk: bool = True) -> "Feeder":
        """An entry is text, a site or a scripted peer; `each` goes into the latter."""
        peers = [entry if isinstance(entry, str) else entry.peer_entry(each) for entry in entries]
        write(self.config, (BRISK if brisk else "") + settings + "\n" + "".join(peers))
        return self

    def command(self, *arguments: Any, program: str = "outfeed") -> list[str]:
        return [str(self.programs.bin / program), *self.place, *map(str, arguments)]

    def spawn(self, command: list[str], stdin: Any = None, **options: Any) -> "Feeder":
        """By default stdin is a socket, as under innd, with `input` at its other end."""
        theirs = None
        if stdin is None:
            self.input, theirs = socket.socketpair()
        with open(self.folder / "stderr", "ab") as output:
            self.processes.append(subprocess.Popen(
                as_news(command, options), stdin=theirs or stdin, stdout=output, stderr=output,
                cwd=self.folder, env=self.environment, start_new_session=True, **options))
        if theirs:
            theirs.close()
        return self

    def start(self, *arguments: Any, stdin: Any = None, **options: Any) -> "Feeder":
        self.spawn(self.command(*arguments), stdin, **options)
        wait_for(lambda: self.daemon().get("pid") == self.process.pid, self.log)
        return self

    def execute(self, command: list[str], **options: Any) -> subprocess.CompletedProcess:
        if "input" not in options:
            options.setdefault("stdin", subprocess.DEVNULL)
        return subprocess.run(as_news(command, options), cwd=self.folder, env=self.environment,
                              capture_output=True, encoding="latin-1", timeout=120, **options)

    def run(self, *arguments: Any, program: str = "outfeed",
            **options: Any) -> subprocess.CompletedProcess:
        return self.execute(self.command(*arguments, program=program), **options)

    def ctl(self, *arguments: Any, **options: Any) -> subprocess.CompletedProcess:
        return self.run(*arguments, program="ctloutfeed", **options)

    def order(self, *arguments: Any, **options: Any) -> str:
        """A command of ctloutfeed that must work."""
        result = self.ctl(*arguments, **options)
        assert result.returncode == 0, result
        return result.stdout

    def ask(self, *arguments: Any) -> dict:
        return json.loads(self.ctl("--json", *arguments).stdout)

    def look(self, *arguments: Any) -> dict:
        """As ask(), but cheap enough to repeat."""
        command = [self.programs.quick_ctl, *self.place, "--json", *arguments]
        return json.loads(self.execute(command).stdout.encode("latin-1"))

    def daemon(self) -> dict:
        return self.look("mode").get("daemon", {})

    def status(self, peer: str = "peer") -> dict:
        answer = self.look("status", peer)
        if not answer.get("running"):  # ctloutfeed then reads the disk, which the sanitizers watch
            answer = self.ask("status", peer)
        return (answer.get("peers") or [{}])[0]

    def wait_for(self, peer: str = "peer", **wanted: Any) -> dict:
        """Waits until the peer's status has these values, and returns it."""
        def reached() -> Optional[dict]:
            status = self.status(peer)
            return status if wanted.items() <= status.items() else None
        return wait_for(reached, lambda: f"{wanted} in {self.status(peer)}\n{self.log()[-3000:]}")

    def wait_for_error(self, words: str, peer: str = "peer") -> None:
        wait_for(lambda: words in (self.status(peer).get("last_error") or ""),
                 lambda: f"{words!r} in {self.status(peer)}")

    def log(self) -> str:
        return read(self.site.log / "innfeed.log" if self.site else self.folder / "stderr")

    def wait_for_log(self, words: str) -> None:
        wait_for(lambda: words in self.log(), lambda: f"{words!r} in\n{self.log()[-3000:]}")

    def store(self, count: int, body: bytes = b"Hello.\n", where: str = "files",
              headers: str = "") -> list[str]:
        """Writes new articles to files, and returns their ids."""
        ids = new_ids(count)
        make_folder(self.folder / where)
        for message_id in ids:
            self.path(message_id, where).write_bytes(article(message_id, body, headers))
            self.path(message_id, where).chmod(0o644)
        return ids

    def path(self, message_id: str, where: str = "files") -> Path:
        return self.folder / where / message_id[1:].partition("@")[0]

    def lines(self, ids: Iterable[str], peers: str = "peer", where: str = "files") -> str:
        return "".join(f"{self.path(i, where)} {i} {peers}".rstrip() + "\n" for i in ids)

    def send(self, data: Any) -> None:
        self.input.sendall(data.encode() if isinstance(data, str) else data)

    def feed(self, count: int, peers: str = "peer", body: bytes = b"Hello.\n",
             where: str = "files") -> list[str]:
        ids = self.store(count, body, where)
        self.send(self.lines(ids, peers, where))
        return ids

    def wait_until_read(self) -> None:
        """Until outfeed has taken every byte out of its socket."""
        wait_for(lambda: fcntl.ioctl(self.input, termios.TIOCOUTQ, b"1234") == bytes(4))

    def wait_until_open(self, path: Path) -> None:
        """A log that is rotated before outfeed has ever opened it is rightly left unread."""
        def is_open() -> bool:
            with contextlib.suppress(FileNotFoundError):  # a descriptor was closed meanwhile
                return any(map(path.samefile, Path(f"/proc/{self.worker()}/fd").iterdir()))
            return False
        wait_for(is_open, self.log)

    def checkpoints(self) -> dict[str, int]:
        """The position of each mark in the journals' checkpoints."""
        lines = [line.split() for path in self.files("journal.*.checkpoint")
                 for line in read(path).splitlines()[1:-1]]
        return {words[0]: int(words[1]) for words in lines}

    def peak_memory_mb(self) -> float:
        return memory_kb(self.worker()) / 1024

    def fault(self, name: str, content: Optional[str] = "") -> None:
        """Switches one of faults.c's faults on, or with None off."""
        if content is None:
            (self.faults / name).unlink(missing_ok=True)
        else:
            write(self.faults / name, content)

    def files(self, pattern: str = "*") -> list[Path]:
        return sorted(self.backlog.glob(pattern))

    def worker(self) -> int:
        return wait_for(lambda: [pid for pid in children(self.process.pid) if is_alive(pid)])[-1]

    def signal(self, number: int) -> None:
        self.process.send_signal(number)

    def finish(self, status: int = 0) -> None:
        """Ends the input, and waits for the exit."""
        self.input.close()
        assert self.process.wait(60) == status, self.log()

    def terminate(self) -> None:
        self.signal(signal.SIGTERM)
        assert self.process.wait(60) == 0, self.log()

    def kill(self) -> None:
        """Kills both processes, so that neither can react to the other's end."""
        workers = children(self.process.pid)
        for pid in [self.process.pid, *workers]:
            kill(pid, signal.SIGSTOP)
        kill_group(self.process)
        wait_for(lambda: not any(map(is_alive, workers)))

    def close(self) -> None:
        for process in self.processes:
            if os.environ.get("OUTFEED_BUILD") == "coverage" and process.poll() is None:
                process.terminate()  # a process that is killed writes no counts
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(3)
            kill_group(process)
        if self.input:
            self.input.close()
