import os
import subprocess
import zlib

import pytest

from harness.base import Programs, kill_group, read, scratch_folder
from harness.feeder import Feeder
from harness.inn import Site
from harness.peer import Peer


def pytest_collection_modifyitems(items):
    """Each process gets a stretch of the list. So the long tests are strewn over its first half."""
    items.sort(key=lambda item: zlib.crc32(item.nodeid.encode()) /
               (2 if item.get_closest_marker("long") else 1))


@pytest.fixture(scope="session")
def programs():
    with scratch_folder() as folder:
        yield Programs(folder, os.environ.get("OUTFEED_BUILD", "sanitize"))


@pytest.fixture(scope="session")
def release_programs():
    """For tests of memory use, which the sanitizers would distort."""
    with scratch_folder() as folder:
        yield Programs(folder, os.environ.get("OUTFEED_BUILD", "release"))


class World:
    """Makes what a test needs, and ends all of it afterwards."""

    def __init__(self, programs, folder):
        self.programs, self.folder = programs, folder
        self.things, self.processes = [], []
        self.expects_crashes = False

    def keep(self, thing):
        self.things.append(thing)
        return thing

    def site(self, name, start=True, **options):
        site = self.keep(Site(self.programs, self.folder / name, **options))
        return site.start() if start else site

    def peer(self, name="peer", script=lambda command: None, start=True, **options):
        peer = self.keep(Peer(name, script, **options))
        return peer.start() if start else peer

    def feeder(self, site=None):
        return self.keep(Feeder(self.programs, self.folder / f"f{len(self.things)}", site))

    def spawn(self, command, **options):
        self.processes.append(subprocess.Popen(command, start_new_session=True, **options))
        return self.processes[-1]

    def pair(self, script=lambda command: None, each="", settings="", up=True):
        """A scripted peer, and a running outfeed that feeds it."""
        peer = self.peer(script=script, start=up)
        return peer, self.feeder().configure(peer, each=each, settings=settings).start()

    def channel(self, *peers, flags="", each="", settings="", **options):
        """A real innd that runs outfeed as a channel, for sites or scripted peers."""
        source = self.site("source", start=False, **options)
        feeder = self.feeder(source).configure(*peers, each=each, settings=settings)
        source.set_newsfeeds(f"innfeed!:!*:Tc,Wnm*:{self.programs.bin}/outfeed {flags}\n" +
                             "".join(f"{peer.name}:test.*:Tm:innfeed!\n" for peer in peers))
        return source.start(), feeder


@pytest.fixture
def world(programs):
    with scratch_folder() as folder:
        world = World(programs, folder)
        yield world
        logs = "".join(thing.log() for thing in world.things if isinstance(thing, Feeder))
        reports = "".join(read(path) for path in folder.glob("sanitizer*"))
        for thing in reversed(world.things):
            thing.close()
        for process in world.processes:
            kill_group(process)
        print(logs[-6000:])

        # The parent would hide a crash, by starting another worker.
        assert reports == "" and "runtime error" not in logs
        assert world.expects_crashes or "ME the worker" not in logs


@pytest.fixture
def feeder(world):
    return world.feeder()
