"""Files that released versions wrote. released-1/ is a backlog directory as version 1 of the format
left it, when two overlapping processes were killed. `times` has the times of its files."""

import os
from pathlib import Path

from harness.articles import article
from harness.base import append, read, wait_for, write

SAMPLE = Path(__file__).parent / "released-1"


def ids(numbers):
    return {f"<{number}@released.test>" for number in numbers}


def test_a_directory_of_format_1_opens_whole(world):
    north, south = world.peer("north"), world.peer("south")
    feeder = world.feeder()
    feeder.configure(north, south, settings=f"news-spool: {feeder.folder}/spool")
    for number in range(1, 42):
        write(feeder.folder / f"spool/a/{number}", article(*ids([number])))
    for name, time in map(str.split, read(SAMPLE / "times").splitlines()):
        path = write(feeder.backlog / name, (SAMPLE / "backlog" / name).read_bytes())
        os.utime(path, ns=(int(time), int(time)))

    owed = ids([3, 5, *range(10, 41)])
    assert {line.split()[1] for line in feeder.order("export", "north").splitlines()} == (
        owed - ids([31]))  # which lies in two pieces
    feeder.start()
    north.wait_for(owed)
    feeder.wait_for("north", pending=0)
    assert set(north.arguments("CHECK")) == owed

    feeder.wait_for("south", pause_reason="moving house", pending=40)
    feeder.order("go", "south")
    south.wait_for(ids(range(1, 41)))
    (feeder.backlog / "north.aside").rename(feeder.backlog / "north")
    north.wait_for(ids([41]))

    # Only the running worker's journal stays. It has a segment if an entry was long on offer.
    wait_for(lambda: not feeder.files("piece.*") and
             len({path.stem for path in feeder.files("journal.*")}) == 1 and
             not any((feeder.backlog / old.name).exists() for old in SAMPLE.glob("*/journal.*")),
             lambda: [path.name for path in feeder.files("*")])
    assert "damaged" not in feeder.log()


def seal(marks):
    """A checkpoint with these lines."""
    text, checksum = "outfeed checkpoint 1\n" + marks, 0xcbf29ce484222325
    for byte in text.encode():
        checksum = (checksum ^ byte) * 0x100000001b3 % 2**64
    return f"{text}end {checksum:016x}\n"


def test_a_followed_files_checkpoint_of_format_1_holds(world, feeder):
    """It names the file's inode, so it cannot be kept as a sample. It is the first mark alone."""
    peer, path = world.peer(), feeder.folder / "feed"
    old, new = feeder.configure(peer).store(10), feeder.store(10)
    write(path, feeder.lines(old))
    feeder.start("--follow-file", path).wait_for(accepted=10)
    feeder.terminate()
    checkpoint, = feeder.files("input.*.checkpoint")
    write(checkpoint, seal(read(checkpoint).splitlines(True)[1]))

    append(path, feeder.lines(new))
    feeder.start("--follow-file", path).wait_for(accepted=10, received=10)
    peer.wait_for(new)
