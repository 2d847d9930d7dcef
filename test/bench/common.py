"""What all cases share."""

import functools
import os
import statistics
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Callable, Iterable

from harness.base import Programs, write
from harness.inn import Site

from .race import Result, Work, clear_backlog

SMALL, LARGE = 3000, 750_000
INNFEEDS = ["innfeed-10", "innfeed-20", "innfeed-50"]


def median(results: Iterable[Result], name: str) -> float:
    return statistics.median(getattr(result, name) for result in results)


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


@dataclass
class Ratio:
    """For the chart: how many times as good as innfeed's best."""
    label: str
    rate: float  # 0 where the load sets the rate
    cpu: float  # 0 where it is not measured


class Cases:
    def __init__(self, programs: Programs, folder: Path, rounds: int, minutes: float,
                 quiet_seconds: int):
        self.programs, self.folder, self.rounds, self.minutes = programs, folder, rounds, minutes
        self.quiet_seconds = quiet_seconds
        self.ratios: list[Ratio] = []

    @functools.cache
    def spool(self, method: str, count: int, size: int) -> Work:
        site = Site(self.programs, self.folder / f"{method}{count}", method,
                    buffer_kb=count * (size // 4096 + 1) * 4 + 20000)
        lines = site.fill(count, size, kind="binary" if size == LARGE else "text")
        os.sync()  # so that no run competes with the spool's write-back
        return Work(site, lines, size)

    def small(self, count: int, **changes: object) -> Work:
        work = self.spool("cnfs", 100_000, SMALL)
        return replace(work, lines=work.lines[:count], **changes)

    def in_turns(self, runs: dict[str, Callable]) -> dict[str, list]:
        results: dict[str, list] = {name: [] for name in runs}
        for _ in range(self.rounds):
            for name, run in runs.items():
                results[name].append(run())
        return results

    def write_backlog(self, site: Site, lines: list[str], repeat: int = 1) -> None:
        """For peer p0, in files of the usual size."""
        clear_backlog(site)
        stamp = f" t={time.time_ns() // 10**6}\n"
        parts = [(stamp.join(lines[start:start + 125_000]) + stamp).encode()
                 for start in range(0, len(lines), 125_000)]
        for number, part in enumerate(parts * repeat):
            write(site.backlog / f"p0.B.{0x60000000 + number:08x}", part)
        os.sync()
