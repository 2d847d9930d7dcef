"""The loads that servers have: a steady feed, a cold disk, a late peer; and the goal of each."""

import contextlib
import functools
import os
import random
import shutil
import socket
import statistics
import subprocess
import time
from dataclasses import replace
from pathlib import Path
from typing import Callable, ContextManager, Iterator

from harness.articles import article, to_wire
from harness.base import (AS_NEWS, PORT, children, cpu_seconds, kill_group, make_folder, wait_for,
                          write)
from harness.inn import Site

from .common import INNFEEDS, LARGE, SMALL, Cases, Ratio, median, verdict
from .race import INNFEED_TUNING, Result, Sink, Work, burst, clear_backlog, paced, replayed

RIVALS = ["outfeed", "innfeed-20", "innfeed-50"]


def drop_from_cache(folder: Path) -> None:
    for path in (path for path in [folder, *folder.rglob("*")] if path.is_file()):
        fd = os.open(path, os.O_RDONLY)
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        os.close(fd)


def scattered(work: Work, count: int) -> Work:
    """The sink takes any numbers, as long as there are that many."""
    return replace(work, lines=random.Random(1).sample(work.lines, count), sink_flags=["-e", 1])


class Loads(Cases):
    def steady_at(self, rate: int, seconds: int, goal: float) -> None:
        work = self.small(rate * seconds, peers=20, every=10)
        results = self.in_turns({name: functools.partial(paced, name, work, "-r", rate)
                                 for name in RIVALS})
        cpu = {name: statistics.median(run["cpu"] for run in runs) / len(work.lines) * 1e6
               for name, runs in results.items()}
        delay = {name: [statistics.median(run["offer"][index] for run in runs) / 1e6
                        for index in (0, 1)] for name, runs in results.items()}
        best = min(RIVALS[1:], key=cpu.__getitem__)
        ratio, ours, theirs = cpu[best] / cpu["outfeed"], delay["outfeed"], delay[best]
        self.ratios.append(Ratio(f"Steady, {rate:,} lines a second", 0, ratio))
        singles = sorted(theirs["cpu"] / ours["cpu"]
                         for ours, theirs in zip(results["outfeed"], results[best]))
        met = singles[0] >= goal and ours[1] <= 5 if goal else ours[0] <= theirs[0]
        print(f"  {rate:5,} a second: {cpu['outfeed']:.0f} us of CPU a line against "
              f"{cpu[best]:.0f}, {ratio:.1f}x ({singles[0]:.1f}x to {singles[-1]:.1f}x in single "
              f"runs); to the offer {ours[0]:.2f} ms, and {ours[1]:.2f} at "
              f"the 99th percentile, against {theirs[0]:.2f} and {theirs[1]:.2f}; goal " +
              (f"{goal}x within 5 ms" if goal else "ahead in latency") + f": {verdict(met)}")

    def steady(self) -> None:
        """3 kB, a line at a time, to 20 peers who want 10%"""
        self.steady_at(5000, 4, 4)
        self.steady_at(1000, 4, 3)
        self.steady_at(100, 4, 0)

    def race_cold(self, label: str, ours: Work, theirs: Work, goal: float,
                  cold: Callable[[], ContextManager]) -> None:
        def run(name: str) -> Result:
            with cold():
                if name != "outfeed":
                    return burst(name, theirs)
                self.write_backlog(ours.site, ours.lines)
                return replayed(ours)

        results = self.in_turns({name: functools.partial(run, name) for name in RIVALS[:2]})
        rate, rival = (median(runs, "rate") for runs in results.values())
        memory = median(results["outfeed"], "memory")
        self.ratios.append(Ratio(label, rate / rival, 0))
        print(f"  {label}: {rate:,.0f} a second against {rival:,.0f}, {rate / rival:.1f}x, in "
              f"{memory:.0f} MB; goal {goal}x: {verdict(rate >= goal * rival and memory < 64)}")

    @contextlib.contextmanager
    def slowed(self, site: Site, method: str) -> Iterator[None]:
        """Puts the site's articles on a disk whose reads take 5 ms."""
        place = site.folder / ("buffer" if method == "cnfs" else "articles")
        disk, platter = self.folder / "d", make_folder(self.folder / "platter")
        place.rename(platter / place.name)
        place.symlink_to(make_folder(disk) / place.name)
        process = subprocess.Popen([self.programs.bin / "slow-disk", platter, disk, "5"],
                                   start_new_session=True)
        try:
            wait_for(place.exists, "the slow disk needs FUSE", 10)
            yield
        finally:
            kill_group(process)
            subprocess.run(["umount", "-l", disk])
            place.unlink()
            (platter / place.name).rename(place)

    def disk(self) -> None:
        """A scattered backlog of 3 kB articles, on a disk that serves 32 reads of 5 ms at once"""
        for method, count in ("cnfs", 1_000_000), ("tradspool", 40_000):
            work = self.spool(method, count, SMALL)
            self.race_cold(f"Slow disk, {method}", scattered(work, 10_000), scattered(work, 400),
                           20, functools.partial(self.slowed, work.site, method))

    def uncached(self) -> None:
        """A scattered backlog on this machine's disk, with the cache dropped"""
        @contextlib.contextmanager
        def dropped(site: Site) -> Iterator[None]:
            drop_from_cache(site.folder / "buffer")
            drop_from_cache(site.folder / "articles")
            yield

        for label, work, count in (
                ("3 kB, cnfs", self.spool("cnfs", 1_000_000, SMALL), 20_000),
                ("3 kB, tradspool", self.spool("tradspool", 40_000, SMALL), 10_000),
                ("750 kB", self.spool("cnfs", 1500, LARGE), 1000)):
            some = scattered(work, count)
            self.race_cold(f"Uncached, {label}", some, some, 3,
                           functools.partial(dropped, work.site))

    def late(self) -> None:
        """A peer that has answered 2,000 offers at once starts to answer late"""
        def rate(name: str, count: int, flags: list) -> float:
            work = self.small(2000 + count, sink_flags=["-a", 2000, *flags])
            report = burst(name, work).report
            return count / (report["done"] - report["late_since"]) * 1e9

        for label, flags in (("by 100 ms", ["-d", 100]), ("by 50 to 150 ms", ["-d", 50, "-j", 100]),
                             ("by 100 ms, and then no more", ["-d", 100, "-z", 2600])):
            results = self.in_turns({
                "outfeed": functools.partial(rate, "outfeed", 40_000, flags),
                INNFEEDS[-1]: functools.partial(rate, INNFEEDS[-1],
                                                40_000 if "-z" in flags else 2000, flags)})
            ours, theirs = map(statistics.median, results.values())
            if label == "by 100 ms":
                self.ratios.append(Ratio("A peer turns 0.1 s late", ours / theirs, 0))
            print(f"  {label}: {ours:,.0f} a second against {theirs:,.0f}, {ours / theirs:.1f}x" +
                  ("" if "-z" in flags else f"; goal 5x: {verdict(ours >= 5 * theirs)}"))

    def ordered(self) -> None:
        """Strict order over a round trip of 20 ms, against innxmit"""
        def run_innxmit(work: Work) -> float:
            batch = write(work.site.outgoing / "batch", "\n".join(work.lines) + "\n")
            sink = Sink(work)
            try:
                start = time.monotonic()
                subprocess.run([self.programs.inn / "bin/innxmit", "-P", sink.ports[0], "127.0.0.1",
                                batch], env=work.site.environment, check=True, **AS_NEWS)
                return len(work.lines) / (time.monotonic() - start)
            finally:
                kill_group(sink.process)

        work = self.small(600, sink_flags=["-d", 20, "-o", 1],
                          settings="backlog-feed-first: true\nmax-connections: 1\n")
        results = self.in_turns({"outfeed": lambda: burst("outfeed", work).rate,
                                 "innxmit": lambda: run_innxmit(work)})
        ours, theirs = map(statistics.median, results.values())
        print(f"  600 articles in {600 / ours:.2f} s against {600 / theirs:.2f}, "
              f"{ours / theirs:.1f}x; goal 1x: {verdict(ours >= theirs)}")

    def refeed(self) -> None:
        """ctloutfeed refeed of a million articles of 3 kB"""
        work = self.spool("cnfs", 1_000_000, SMALL)
        site, now = work.site, int(time.time())
        write(site.folder / "db/history", "".join(
            f"[{number:032X}]\t{now}~-~{now}\t{line.split()[0]}\n"
            for number, line in enumerate(work.lines)))
        site.run("makedbz", "-i", "-o")
        write(site.etc / "outfeed.conf", "peer p0 {\n}\n")
        for cache in "warm", "cold":
            clear_backlog(site)
            if cache == "cold":
                drop_from_cache(site.folder / "buffer")
            start = time.monotonic()
            process = subprocess.Popen([self.programs.bin / "ctloutfeed", "-s", "refeed", "p0"],
                                       env=site.environment, **AS_NEWS)
            assert process.wait() == 0
            print(f"  {cache}: {len(work.lines) / (time.monotonic() - start):,.0f} queued a second")
        (site.etc / "outfeed.conf").unlink()
        clear_backlog(site)

    def relay(self, program: str, count: int) -> tuple[float, float]:
        """Returns the seconds until the last article is stored, and the feeder's CPU seconds."""
        source, far = (Site(self.programs, self.folder / name, "cnfs", count * 4 + 20_000)
                       for name in ("source", "far"))
        tuning = INNFEED_TUNING + "max-queue-size: 50\n" if program == "innfeed" else ""
        write(source.etc / "innfeed.conf", tuning + far.peer_entry())
        folder = self.programs.bin if program == "outfeed" else self.programs.inn / "bin"
        source.set_newsfeeds(f"innfeed!:!*:Tc,Wnm*:{folder}/{program}\nfar:test.*:Tm:innfeed!")
        make_folder(source.backlog)
        body = (b"x" * 69 + b"\n") * 40
        data = b"".join(b"TAKETHIS <%d@bench.test>\r\n" % number +
                        to_wire(article(f"<{number}@bench.test>", body)) for number in range(count))
        try:
            far.start()
            source.start().post_new(1)
            far.wait_for_count(1)
            with socket.create_connection((source.address, PORT)) as connection:
                reader = subprocess.Popen(["cat"], stdin=connection.fileno(),
                                          stdout=subprocess.DEVNULL, start_new_session=True)
                start = time.monotonic()
                connection.sendall(b"MODE STREAM\r\n" + data)
                while far.count() <= count:
                    time.sleep(0.1)
                seconds = time.monotonic() - start
                kill_group(reader)
            assert source.process
            feeders = children(source.process.pid)
            return seconds, sum(map(cpu_seconds, [*feeders, *children(feeders[0])]))
        finally:
            for site in source, far:
                site.close()
                shutil.rmtree(site.folder, ignore_errors=True)

    def relayed(self) -> None:
        """From end to end: 30,000 x 3 kB into an innd, through the feeder, to another innd"""
        count = 30_000
        results = self.in_turns({name: functools.partial(self.relay, name, count)
                                 for name in ("outfeed", "innfeed")})
        ours, theirs = ([statistics.median(column) for column in zip(*runs)]
                        for runs in results.values())
        self.ratios.append(Ratio("From innd to innd", theirs[0] / ours[0], theirs[1] / ours[1]))
        print(f"  {count / ours[0]:,.0f} a second against {count / theirs[0]:,.0f}, "
              f"{theirs[0] / ours[0]:.1f}x; {ours[1] / count * 1e6:.0f} us of the feeder's CPU "
              f"each against {theirs[1] / count * 1e6:.0f}, {theirs[1] / ours[1]:.1f}x")
