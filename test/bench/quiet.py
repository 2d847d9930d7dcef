"""A quiet server: what a feeder costs at an article a second, or none."""

import random
import socket
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from harness.base import give, read, write
from harness.inn import Site

from .common import SMALL, Cases, Ratio, verdict
from .race import Run, Work, clear_backlog, running

PEERS, WARM_UP = 20, 15
INNFEED = "innfeed-20"


class Load(NamedTuple):
    label: str
    has_articles: bool = True
    down: int = 0  # peers
    is_uneven: bool = False  # articles come at random times, and replies take 50 ms


IDLE = Load("No articles", has_articles=False)
STEADY = Load("An article a second")
UNEVEN = Load("The same at random times, to distant peers", is_uneven=True)
OUTAGE = Load("The same with two peers down", down=2)


@dataclass
class Cost:
    """Each for a second."""
    wakeups: float
    cpu: float  # microseconds
    written: float  # bytes
    syncs: float

    def megabytes_a_day(self) -> float:
        return self.written * 86400 / 1e6


def field_of(path: Path, name: str) -> int:
    return sum(int(line.split()[1]) for line in read(path).splitlines() if line.startswith(name))


def totals(run: Run, changes: Path) -> list[float]:
    threads = [thread for pid in run.pids() for thread in Path(f"/proc/{pid}/task").iterdir()]
    return [sum(field_of(thread / "status", "voluntary_ctxt_switches:") for thread in threads),
            run.cpu() * 1e6,
            sum(field_of(Path(f"/proc/{pid}/io"), "write_bytes:") for pid in run.pids()),
            read(changes).count("sync\t")]


def feed(run: Run, load: Load, lines: list[bytes], seconds: int) -> None:
    start = time.monotonic()
    moments = random.Random(1).sample(range(seconds * 1000), seconds)
    for moment in sorted(moments) if load.is_uneven else range(0, seconds * 1000, 1000):
        time.sleep(max(0, start + moment / 1000 - time.monotonic()))
        if load.has_articles:
            run.channel.sendall(lines.pop())
    time.sleep(max(0, start + seconds - time.monotonic()))


def measure(program: str, load: Load, work: Work, seconds: int, delay: float) -> Cost:
    """Counting syncs takes CPU time, so it is done only where that has no goal."""
    time.sleep(delay)
    lines = work.channel_lines().splitlines(keepends=True)
    clear_backlog(work.site)
    with socket.socket() as closed, tempfile.TemporaryDirectory(dir="/dev/shm") as name:
        closed.bind(("127.0.0.1", 0))
        down = "".join(f"peer p{number} {{\nip-name: 127.0.0.1\n"
                       f"port-number: {closed.getsockname()[1]}\n}}\n"
                       for number in range(PEERS - load.down, PEERS))
        changes = write(give(Path(name)) / "changes", "")
        write(Path(name) / "hosts", "127.0.0.1 127.0.0.1\n")
        counting = {"LD_PRELOAD": str(work.site.programs.bin / "libfaults.so"), "FAULT_DIR": name,
                    "FAULT_SCOPE": str(work.site.backlog)} if load.down else {}
        with running(program, replace(work, peers=PEERS - load.down, more_peers=down), "-n", 0,
                     "-d", 50 * load.is_uneven, environment=counting) as run:
            feed(run, load, lines, WARM_UP)
            before = totals(run, changes)
            feed(run, load, lines, seconds)
            return Cost(*((after - first) / seconds
                          for after, first in zip(totals(run, changes), before)))


class Quiet(Cases):
    def quiet(self) -> None:
        """20 peers who want 10%, at an article a second or none"""
        seconds = self.quiet_seconds
        runs = [(program, load) for load in (IDLE, STEADY, UNEVEN, OUTAGE)
                for program in ("outfeed", INNFEED)]
        sites = [Site(self.programs, self.folder / f"quiet{number}", "cnfs")
                 for number in range(len(runs))]
        works = [Work(site, site.fill(WARM_UP + seconds, SMALL), SMALL, PEERS, every=10)
                 for site in sites]

        # All run at once, each at its own moment of the second.
        with ThreadPoolExecutor(len(runs)) as pool:
            futures = [pool.submit(measure, *run, work, seconds, number / len(runs))
                       for number, (run, work) in enumerate(zip(runs, works))]
        costs = {run: future.result() for run, future in zip(runs, futures)}

        for load in IDLE, STEADY, UNEVEN, OUTAGE:
            print(f"  {load.label}:")
            for program in "outfeed", INNFEED:
                cost = costs[program, load]
                print(f"    {program:10} {cost.wakeups:5.1f} wake-ups and " +
                      (f"{cost.syncs:.2f} syncs" if load.down else f"{cost.cpu:.0f} us of CPU") +
                      f" a second, {cost.megabytes_a_day():.0f} MB a day")
        idle, steady, outage = (costs["outfeed", load] for load in (IDLE, STEADY, OUTAGE))
        ratio = costs[INNFEED, STEADY].cpu / steady.cpu
        self.ratios.append(Ratio("Steady, a line a second", 0, ratio))
        print(f"  goal one wake-up a second when idle: {verdict(idle.wakeups <= 1)}\n"
              f"  {ratio:.2f}x in CPU; goal level: {verdict(round(ratio, 1) >= 1)}\n"
              f"  goal 50 MB a day: {verdict(steady.megabytes_a_day() <= 50)}\n"
              "  goal 500 MB a day and one sync a second, with two down: " +
              verdict(outage.megabytes_a_day() <= 500 and round(outage.syncs, 1) <= 1))
