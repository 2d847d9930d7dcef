"""One run of one program against the sink."""

import contextlib
import json
import os
import select
import shutil
import socket
import subprocess
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Iterator, Optional

from harness.base import (AS_NEWS, children, cpu_seconds, kill_group, make_folder, memory_kb, write)
from harness.inn import Site

# The benchmark gives innfeed all that helps it, and leaves outfeed on its defaults.
INNFEED_TUNING = ("host-queue-highwater: 10000000\ninitial-connections: 2\ndynamic-method: 0\n"
                  "initial-sleep: 0\n")


@dataclass
class Work:
    site: Site
    lines: list[str]  # `TOKEN <id>`
    size: int
    peers: int = 1
    every: int = 1  # a peer wants each article whose number is a multiple of this
    sink_flags: list[str] = field(default_factory=list)
    settings: str = ""
    more_peers: str = ""  # in the configuration, besides the sink's

    def channel_lines(self) -> bytes:
        names = " ".join(f"p{number}" for number in range(self.peers))
        return "".join(f"{line} {names}\n" for line in self.lines).encode()


@dataclass
class Result:
    rate: float  # offers settled a second, over all peers
    cpu: float  # microseconds for each, over all processes and threads
    memory: float  # MB, the peaks of all processes together
    report: dict


class Sink:
    def __init__(self, work: Work, *flags: Any, **options: Any):
        arguments = ["-p", work.peers, "-n", len(work.lines), "-s", work.size, "-w", work.every,
                     *work.sink_flags, *flags]
        self.process = subprocess.Popen([work.site.programs.bin / "sink", *map(str, arguments)],
                                        stdout=subprocess.PIPE, bufsize=0, start_new_session=True,
                                        **options)
        self.ports = self.next_line().split()

    def next_line(self, timeout: float = 100) -> str:
        assert self.process.stdout
        if not select.select([self.process.stdout], [], [], timeout)[0]:
            raise TimeoutError("not every article has arrived")
        line = self.process.stdout.readline().decode()
        assert line, "the sink has failed"
        return line


def command_for(program: str, work: Work, ports: list[str]) -> list:
    """`program` is outfeed, bare, innfeed, or innfeed-N for a window of N and all tuning."""
    site = work.site
    if program == "bare":
        return [site.programs.bin / "bare", str(work.every), *ports]
    peers = "".join(f"peer p{number} {{\nip-name: 127.0.0.1\nport-number: {port}\n}}\n"
                    for number, port in enumerate(ports)) + work.more_peers
    if program == "outfeed":
        write(site.etc / "innfeed.conf", work.settings + peers)
        return [site.programs.bin / "outfeed"]
    window = program.partition("-")[2]
    write(site.etc / "innfeed.conf",
          INNFEED_TUNING + (f"max-queue-size: {window}\n" if window else "") + peers)
    return [site.programs.inn / "bin/innfeed"]


class Run:
    """A program that is connected to the sink, and waits for its input."""

    def __init__(self, process: subprocess.Popen, sink: Sink, channel: socket.socket):
        self.process, self.sink, self.channel = process, sink, channel

    def pids(self) -> list[int]:
        return [self.process.pid, *children(self.process.pid)]

    def cpu(self) -> float:
        return sum(map(cpu_seconds, self.pids()))

    def memory(self, kind: str = "VmHWM") -> float:
        return sum(memory_kb(pid, kind) for pid in self.pids()) / 1024

    def total_cpu(self) -> float:
        """Ends the input, and returns the CPU seconds of the program's whole life."""
        self.channel.close()
        usage = os.wait4(self.process.pid, 0)[2]
        self.process.returncode = 0
        return usage.ru_utime + usage.ru_stime


def clear_backlog(site: Site) -> Path:
    shutil.rmtree(site.backlog, ignore_errors=True)
    return make_folder(site.backlog)


@contextlib.contextmanager
def running(program: str, work: Work, *sink_flags: Any, paced: Optional[Path] = None,
            environment: Optional[dict] = None) -> Iterator[Run]:
    """With `paced`, the sink writes that file's lines to the channel itself."""
    ours, theirs = socket.socketpair()
    pacing = ["-i", ours.fileno(), "-l", paced] if paced else []
    sink = Sink(work, *sink_flags, *pacing, pass_fds=[ours.fileno()] if paced else [])
    process = subprocess.Popen(command_for(program, work, sink.ports), stdin=theirs,
                               stderr=subprocess.DEVNULL, cwd=work.site.folder,
                               env={**work.site.environment, **(environment or {})},
                               start_new_session=True, **AS_NEWS)
    theirs.close()
    try:
        assert sink.next_line(60) == "connected\n"
        yield Run(process, sink, ours)
    finally:
        ours.close()
        kill_group(process)
        kill_group(sink.process)


def finish(run: Run, work: Work, start: int) -> Result:
    report = json.loads(run.sink.next_line())
    memory = run.memory()
    count = len(work.lines) * work.peers
    return Result(count / (report["done"] - start) * 1e9, run.total_cpu() / count * 1e6, memory,
                  report)


def burst(program: str, work: Work) -> Result:
    clear_backlog(work.site)
    data = work.channel_lines() + (b"end\n" if program == "bare" else b"")
    with running(program, work) as run:
        time.sleep(0.3)  # for each program's handshakes, which are no part of the race
        start = time.monotonic_ns()
        writer = threading.Thread(target=run.channel.sendall, args=[data])
        writer.start()
        result = finish(run, work, start)
        writer.join()
        return result


def paced(program: str, work: Work, *sink_flags: Any, environment: Optional[dict] = None) -> dict:
    """Returns the median and 99th percentile, in nanoseconds, to the "offer" and the "arrival";
    and the seconds of "cpu" from the first line on."""
    if environment is None:
        clear_backlog(work.site)
    lines = write(work.site.folder / "paced", work.channel_lines())
    with running(program, work, *sink_flags, paced=lines, environment=environment) as run:
        time.sleep(0.2)  # the sink waits a little longer
        before = run.cpu()
        return {**json.loads(run.sink.next_line()), "cpu": run.cpu() - before}


def replayed(work: Work) -> Result:
    """outfeed sends the backlog that it finds."""
    start = time.monotonic_ns()
    with running("outfeed", work) as run:
        return finish(run, work, start)
