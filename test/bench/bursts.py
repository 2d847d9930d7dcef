"""Bursts from a warm cache, scale and latency, and the goal of each."""

import functools
import json
import os
import random
import statistics
import subprocess
import time
from dataclasses import replace

from harness.base import AS_NEWS, wait_for, write
from harness.certificates import Certificate
from harness.inn import Site

from .common import INNFEEDS, LARGE, SMALL, Cases, Ratio, median, verdict
from .race import Result, Run, Work, burst, clear_backlog, paced, replayed, running


class Bursts(Cases):
    def race(self, label: str, work: Work, goal: float, ours: Work = None) -> dict[str, list]:
        """With `ours`, outfeed has that work while the others have the plain one."""
        runs = {name: functools.partial(burst, name, work) for name in [*INNFEEDS, "bare"]}
        results = self.in_turns({"outfeed": lambda: burst("outfeed", ours or work), **runs})
        rate, cpu, memory = ({name: median(results[name], kind) for name in results}
                             for kind in ("rate", "cpu", "memory"))
        print(f"{'':12}{'offers/s':>12}{'CPU us each':>13}{'peak MB':>9}")
        for name in results:
            print(f"  {name:10}{rate[name]:12,.0f}{cpu[name]:13.2f}{memory[name]:9.1f}")

        least_cpu = min(cpu[name] for name in INNFEEDS)
        ratio = Ratio(f"Burst: {label}",
                      rate["outfeed"] / max(rate[name] for name in INNFEEDS),
                      least_cpu / cpu["outfeed"])
        self.ratios.append(ratio)
        met = min(ratio.rate, ratio.cpu) >= goal and memory["outfeed"] < 64
        print(f"  against innfeed's best: {ratio.rate:.1f}x in rate, {ratio.cpu:.1f}x in CPU" +
              (f"; goal {goal}x in under 64 MB: {verdict(met)}" if goal else ""))
        for kind in "rate", "cpu":
            values = sorted(getattr(result, kind) for result in results["outfeed"])
            print(f"  outfeed's {kind} in single runs: {values[0]:,.2f} to {values[-1]:,.2f}")
        print(f"  against the bare loop: {rate['outfeed'] / rate['bare']:.0%} of its rate, "
              f"{cpu['outfeed'] / cpu['bare']:.2f}x its CPU")
        if work.every == 1:
            print(f"  {work.size * 8 / cpu['outfeed'] / 1000:.1f} Gbit/s a core")
        return results

    def cnfs(self) -> None:
        """100,000 x 3 kB, CNFS, 1 peer wants all"""
        self.race("3 kB, CNFS", self.small(100_000), 5)

    def tradspool(self) -> None:
        """40,000 x 3 kB, tradspool, 1 peer wants all"""
        self.race("3 kB, tradspool", self.spool("tradspool", 40_000, SMALL), 3)

    def offers(self) -> None:
        """30,000 x 3 kB, 20 peers, each wants the same 5%"""
        self.race("20 peers want 5%", self.small(30_000, peers=20, every=20), 5)

    def fanout(self) -> None:
        """20,000 x 3 kB, 20 peers want all"""
        self.race("20 peers want all", self.small(20_000, peers=20), 2.5)

    def large(self) -> None:
        """1,500 x 750 kB, 1 peer wants all"""
        results = self.race("750 kB", self.spool("cnfs", 1500, LARGE), 0)
        # Copying sets the pace, and on some machines innfeed is at that limit too.
        cost = median(results["outfeed"], "cpu") / median(results["bare"], "cpu")
        print(f"  goal within 1.25x of the bare loop's CPU: {verdict(cost <= 1.25)}")

    def tls(self) -> None:
        """100,000 x 3 kB over TLS, against the others in plain text"""
        certificate = Certificate(self.folder, "127.0.0.1")
        self.race("3 kB, TLS", self.small(100_000), 2,
                  self.small(100_000, sink_flags=["-t", certificate.both],
                             settings=f"tls: implicit\ntls-ca-file: {certificate.public}\n"))

    def compressed(self) -> None:
        """30,000 x 3 kB of text, compressed, against the others uncompressed"""
        self.race("3 kB, compressed", self.small(30_000), 0,
                  self.small(30_000, settings="compress: deflate\n"))

    def binaries(self) -> None:
        """1,500 x 750 kB that won't shrink, compressed, against the others uncompressed"""
        work = self.spool("cnfs", 1500, LARGE)
        self.race("750 kB, compressed", work, 0, replace(work, settings="compress: deflate\n"))

    def replay(self) -> None:
        """A backlog of 1,000,000 entries, against the live rate"""
        work = self.spool("cnfs", 1_000_000, SMALL)

        def run_replay() -> Result:
            self.write_backlog(work.site, work.lines)
            return replayed(work)
        results = self.in_turns({"replay": run_replay,
                                 "live": lambda: burst("outfeed", self.small(100_000))})
        replay, live = median(results["replay"], "rate"), median(results["live"], "rate")
        memory = median(results["replay"], "memory")
        print(f"  {replay:,.0f} a second at {median(results['replay'], 'cpu'):.2f} us each in "
              f"{memory:.1f} MB, {replay / live:.0%} of the live rate; "
              f"goal 80%: {verdict(replay >= 0.8 * live and memory < 64)}")

    def latency(self) -> None:
        """1,000 articles a second: from the line on stdin to the offer at the peer"""
        work = self.small(5000)

        def run(name: str) -> list[int]:
            return paced(name, work)["offer"]
        results = self.in_turns({name: functools.partial(run, name)
                                 for name in ("outfeed", "innfeed-20")})
        ours, theirs = ([statistics.median(column) / 1000 for column in zip(*runs)]
                        for runs in results.values())
        for index, name in enumerate(["median", "99th percentile"]):
            ratio = ours[index] / theirs[index]
            print(f"  {name}: {ours[index]:.0f} us against innfeed's {theirs[index]:.0f}, "
                  f"{ratio:.2f}x; goal 1.5x or less: {verdict(ratio <= 1.5)}")

    def cold(self) -> None:
        """Live articles, while another peer replays a backlog whose every read takes 10 ms"""
        site = Site(self.programs, self.folder / "cold")
        work = Work(site, site.fill(5000, SMALL), SMALL, peers=2)
        old = site.fill(999, SMALL, first=900_000)  # at test/one/900001 and on
        write(site.folder / "faults/slow", "")
        faults = {"LD_PRELOAD": str(self.programs.bin / "libfaults.so"),
                  "FAULT_DIR": str(site.folder / "faults"), "FAULT_PATH": "/one/900"}
        worst = []
        for _ in range(self.rounds):
            write(clear_backlog(site) / "p2.B.60000000", ("\n".join(old) + "\n") * 60)
            worst.append(paced("outfeed", work, "-u", 1, environment=faults)["arrival"][1] / 1e6)
            assert list(site.backlog.glob("p2.R")), "the replay ended too soon"
        result = statistics.median(worst)
        print(f"  99th percentile {result:.1f} ms; goal 25 ms: {verdict(result <= 25)}")

    def distant(self) -> None:
        """A round trip of 100 ms, against innfeed with its default window"""
        results = self.in_turns({
            "outfeed": lambda: burst("outfeed", self.small(100_000, sink_flags=["-d", 100])),
            "innfeed": lambda: burst("innfeed", self.small(2000, sink_flags=["-d", 100]))})
        ours, theirs = (median(runs, "rate") for runs in results.values())
        print(f"  {ours:,.0f} a second against {theirs:,.0f}, {ours / theirs:.0f}x; "
              f"goal 10x: {verdict(ours >= 10 * theirs)}")

    def crowd(self) -> None:
        """1,000 peers with two connections each, against 20; each wants the same 5%"""
        both = {"every": 20, "settings": "initial-connections: 2\n"}
        results = self.in_turns({
            "1000": lambda: burst("outfeed", self.small(10_000, peers=1000, **both)),
            "20": lambda: burst("outfeed", self.small(30_000, peers=20, **both))})
        many, few = (median(runs, "cpu") for runs in results.values())
        memory = max(result.memory for result in results["1000"])
        print(f"  {many:.2f} us an offer against {few:.2f}, {many / few:.2f}x, in {memory:.0f} MB; "
              f"goal 2x in 128 MB: {verdict(many <= 2 * few and memory <= 128)}")

    def throttle(self) -> None:
        """max-rate, over two connections"""
        for limit in (100_000, 10_000_000):
            work = self.small(limit * 6 // SMALL, settings=f"max-rate: {limit}\n")
            actual = burst("outfeed", work).rate * (SMALL + len("TAKETHIS <10000@bench.test>\r\n"))
            print(f"  {actual:,.0f} bytes a second for {limit:,}; "
                  f"goal within 5%: {verdict(abs(actual / limit - 1) <= 0.05)}")

    def status(self, site: Site, *command: str) -> dict:
        result = subprocess.run([self.programs.bin / "ctloutfeed", "--json",
                                 *(command or ["status"])],
                                env=site.environment, capture_output=True, **AS_NEWS)
        return json.loads(result.stdout)

    def huge(self) -> None:
        """10,000,000 entries of backlog, against 10,000"""
        work = self.small(10_000, sink_flags=["-d", 100, "-n", 0], settings="max-queue-size: 20\n")
        memories = []
        for lines, repeat in (work.lines, 1), (self.small(100_000).lines, 100):
            self.write_backlog(work.site, lines, repeat)
            start = time.monotonic()
            self.status(work.site)
            offline = time.monotonic() - start
            start = time.monotonic()
            with running("outfeed", work) as run:
                pending = self.status(work.site)["peers"][0]["pending"]
                ready = time.monotonic() - start
                wait_for(lambda: (peer := self.status(work.site)["peers"][0])["accepted"] > 500
                         and not peer["pending_estimated"])
                memories.append(run.memory())
            print(f"  {len(lines) * repeat:10,} entries: start-up and status in {ready:.2f} s "
                  f"(pending {pending:,}), {memories[-1]:.1f} MB; status with the daemon down in "
                  f"{offline:.2f} s")
        clear_backlog(work.site)
        print("  goal a second, and the same memory: " +
              verdict(max(ready, offline) <= 1 and memories[1] <= memories[0] + 1))

    def record(self) -> None:
        """A look-up in a full record of outcomes"""
        work = self.small(100_000, peers=20, every=1000, sink_flags=["-n", 0])
        clear_backlog(work.site)
        with running("outfeed", work) as run:
            for rounds in range(1, 6):
                run.channel.sendall(work.channel_lines())
                wait_for(lambda: sum(peer["accepted"] + peer["refused"] for peer in
                                     self.status(work.site)["peers"]) >= rounds * 2_000_000)
            size = sum(path.stat().st_size for path in work.site.backlog.glob("outfeed.record/*"))
            start = time.monotonic()
            rows = self.status(work.site, "article", work.lines[-1].split()[1])["peers"]
            seconds = time.monotonic() - start
        assert len({row["peer"] for row in rows}) == 20
        print(f"  {seconds:.2f} s in {size / 2**20:.0f} MB; goal a second: {verdict(seconds < 1)}")

    def idle(self) -> None:
        """Idle, with 100, 1,000 and 10,000 peers connected"""
        for peers in (100, 1000, 10_000):
            work = self.small(0, peers=peers)
            clear_backlog(work.site)
            with running("outfeed", work) as run:
                time.sleep(15)
                before = run.cpu()
                time.sleep(20)
                share = (run.cpu() - before) / 20
            print(f"  {peers:6,}: {share:.3%} of a core; goal 0.1%: {verdict(share < 0.001)}")

    def footprint(self, run: Run, site: Site) -> tuple[float, float]:
        journal = 0
        for path in site.backlog.glob("journal.*"):
            try:
                journal += path.stat().st_size
            except FileNotFoundError:
                pass
        return run.memory("VmRSS"), journal / 2**20

    def descriptors_at_rest(self, run: Run, site: Site) -> int:
        """With nothing pending, and each peer back to its one connection."""
        for number in range(20):
            self.status(site, "go", f"p{number}")
        wait_for(lambda: not any(peer["pending"] for peer in self.status(site)["peers"]))
        for number in range(20):
            self.status(site, "flush", f"p{number}")
        time.sleep(3)
        counts = []
        for _ in range(10):
            counts.append(len(os.listdir(f"/proc/{run.pids()[1]}/fd")))
            time.sleep(0.13)
        return min(counts)

    def soak(self) -> None:
        """Mixed load with reloads, pauses and reconnects (not run unless named)"""
        work = self.small(100_000, peers=20, every=4, sink_flags=["-n", 0])
        lines = work.channel_lines().splitlines(keepends=True)
        chance, quarters = random.Random(1), []
        clear_backlog(work.site)
        with running("outfeed", work) as run:
            for quarter in range(1, 5):
                end, samples = time.monotonic() + 15 * self.minutes, []
                while time.monotonic() < end:
                    start, count = chance.randrange(90_000), chance.choice([10, 500, 10_000])
                    run.channel.sendall(b"".join(lines[start:start + count]))
                    peer = f"p{chance.randrange(20)}"
                    self.status(work.site, *chance.choice([
                        ["reload"], ["flush", peer], ["pause", peer, "soak"], ["go", peer],
                        ["go", peer], ["go", peer], ["status"], ["metrics"]]))
                    time.sleep(0.25)
                    samples.append(self.footprint(run, work.site))
                memory, journal = map(max, zip(*samples))
                quarters.append((memory, journal, self.descriptors_at_rest(run, work.site)))
                print(f"  quarter {quarter}: at most {memory:.1f} MB, and {journal:.1f} MB of "
                      f"journal; {quarters[-1][2]} descriptors at rest")
            status = self.status(work.site)
        assert status["daemon"]["restarts"] == 0
        first, second, _, last = quarters
        flat = last[2] == first[2] and all(
            last[kind] <= 1.15 * max(first[kind], second[kind]) for kind in (0, 1))
        print(f"  {status['daemon']['lines']:,} lines in {self.minutes:g} minutes; "
              f"goal no growth: {verdict(flat)}")
