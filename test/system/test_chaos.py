"""Kills, flushes, peer faults and full disks, all mixed. Afterwards the books must balance.

CHAOS_KILLS and CHAOS_SEED set the length and the seed. The seed fixes what is done and in which
order; just where each kill lands is up to the scheduler.
"""

import os
import random
import time

import pytest

from harness.base import is_alive, kill, wait_for
from harness.peer import HANG_UP

OUTCOMES = ["accepted", "refused", "rejected", "missing", "dropped"]
NAMES = ["steady", "moody", "flaky", "plain"]


class Chaos:
    def __init__(self, world, seed):
        self.chance = random.Random(seed)
        self.moods = random.Random(seed)
        self.calm = False
        self.peers = {name: world.peer(name, getattr(self, name, lambda command: None))
                      for name in NAMES}
        self.feeder = world.feeder().configure(
            self.peers["steady"], self.peers["moody"].peer_entry("host-queue-highwater: 20"),
            self.peers["flaky"], self.peers["plain"].peer_entry("streaming: false"),
            settings="shutdown-timeout: 0.3\ndefer-time: 20ms").start()
        self.expected = {name: set() for name in NAMES}
        self.gone, self.unwanted = set(), set()
        self.counts = dict.fromkeys(["kills", "flushes", "full disks", "outages", "lines"], 0)

    def moody(self, command):
        if command.verb == "TAKETHIS" and command.argument in self.unwanted:
            return f"439 {command.argument}"
        if command.verb == "ARTICLE" and command.argument in self.unwanted:
            return "437 Unwanted"
        if command.verb == "CHECK" and not self.calm and self.moods.random() < 0.05:
            return f"431 {command.argument}"

    def flaky(self, command):
        if not self.calm and self.moods.random() < 0.004:
            return self.moods.choice([HANG_UP, "400 Throttled", "nonsense", "438 <other@id>"])

    def feed(self):
        text = ""
        for message_id in self.feeder.store(self.chance.randrange(1, 40)):
            names = self.chance.sample(NAMES, self.chance.randrange(1, 5))
            text += self.feeder.lines([message_id], " ".join(names))
            self.counts["lines"] += 1
            for name in names:
                self.expected[name].add(message_id)
            if self.chance.random() < 0.01:
                self.gone.add(message_id)
                self.feeder.path(message_id).unlink()
            elif self.chance.random() < 0.02:
                self.unwanted.add(message_id)
        self.feeder.send(text)

    def kill_worker(self):
        worker = self.feeder.worker()
        kill(worker)
        wait_for(lambda: not is_alive(worker))
        self.counts["kills"] += 1

    def kill_everything(self):
        """What is still in the socket then is outside the promise, so it is read first."""
        self.feeder.wait_until_read()
        for process in self.feeder.processes[:-1]:
            process.wait(60)
        self.feeder.kill()
        self.feeder.input.close()
        self.feeder.processes.clear()
        self.feeder.spawn(self.feeder.command())
        self.counts["kills"] += 1

    def flush(self):
        """As innd does it: the new process first, and perhaps in the middle of a line."""
        old, (message_id,) = self.feeder.input, self.feeder.store(1)
        self.expected["steady"].add(message_id)
        line = self.feeder.lines([message_id], "steady")
        cut = self.chance.choice([0, self.chance.randrange(len(line))])
        self.feeder.send(line[:cut])
        self.feeder.spawn(self.feeder.command())
        old.close()
        self.feeder.send(line[cut:])
        self.counts["lines"] += 1
        self.counts["flushes"] += 1

    def fill_disk(self):
        """A kill before the disk has room again is outside the promise too."""
        self.feeder.wait_until_read()
        self.feeder.fault("full")
        self.feed()
        self.feeder.wait_until_read()
        self.feeder.fault("full", None)
        wait_for(lambda: self.feeder.daemon().items() >= {
            "pid": self.feeder.process.pid, "unsaved": False}.items(), self.feeder.daemon)
        self.counts["full disks"] += 1

    def outage(self):
        peer = self.peers[self.chance.choice(NAMES[1:])]
        if peer.listener:
            peer.close()
            self.counts["outages"] += 1
        else:
            peer.start()

    def run(self, kills):
        actions = {self.kill_worker: 4, self.kill_everything: 4, self.flush: 2, self.outage: 3,
                   self.fill_disk: 0.7, lambda: None: 2}
        while self.counts["kills"] < kills:
            self.feed()
            time.sleep(self.chance.choice([0, 0.002, 0.02, 0.05, 0.1, 0.6]) * self.chance.random())
            self.chance.choices(list(actions), list(actions.values()))[0]()

    def balance(self):
        self.calm = True
        for name, peer in self.peers.items():
            if not peer.listener:
                peer.start()
        for name, peer in self.peers.items():
            rejected = self.unwanted if name == "moody" else set()
            deliverable = self.expected[name] - self.gone - rejected
            peer.wait_for(deliverable, timeout=120)
            self.feeder.wait_for(name, pending=0)
            assert set(peer.articles) == deliverable, name
            assert self.expected[name] & rejected - self.gone <= set(
                peer.arguments("TAKETHIS", "ARTICLE"))
            assert all(f"Message-ID: {i}\r\n".encode() in data for i, data in peer.transfers)

    def add_up(self):
        """Counts die with a worker. So the last one, which starts with nothing pending, lives
        through the peers' faults alone, and must account for just what it was given."""
        self.feeder.finish()
        for process in self.feeder.processes:
            process.wait(60)
        for path in self.feeder.files("piece.*"):
            path.unlink()
        self.feeder.start()
        self.calm, self.gone, self.unwanted = False, set(), set()
        self.expected = {name: set() for name in NAMES}
        for _ in range(40):
            self.feed()
            self.chance.choices([self.outage, self.feeder.wait_until_read], [1, 3])[0]()
        self.calm = True
        for name, peer in self.peers.items():
            if not peer.listener:
                peer.start()
            status = self.feeder.wait_for(name, received=len(self.expected[name]), pending=0)
            assert sum(status[outcome] for outcome in OUTCOMES) == status["received"]
            assert status["missing"] == len(self.expected[name] & self.gone)
            assert status["dropped"] == 0


@pytest.mark.long
def test_the_books_balance(world):
    world.expects_crashes = True
    chaos = Chaos(world, int(os.environ.get("CHAOS_SEED", 1)))
    chaos.run(int(os.environ.get("CHAOS_KILLS", 60)))
    chaos.balance()
    due = sum(map(len, chaos.expected.values()))
    again = sum(len(peer.transfers) - len(dict(peer.transfers)) for peer in chaos.peers.values())
    print(f"CHAOS {chaos.counts}: {due} deliveries due, none lost, {again} sent twice")
    chaos.add_up()
