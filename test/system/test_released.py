"""Files that released versions wrote. released-1/ is a backlog directory as version 1.0 left it,
when two overlapping processes were killed. released-2/ is one of version 1.1, with the record,
the day, a held refeed and a named instance. `times` has the times of their files."""

import os
import time
from pathlib import Path

from harness.articles import article
from harness.base import append, read, wait_for, write

SAMPLE = Path(__file__).parent / "released-1"


def ids(numbers):
    return {f"<{number}@released.test>" for number in numbers}


def lay_out(sample, directory):
    for name, stamp in map(str.split, read(sample / "times").splitlines()):
        path = write(directory / name, (sample / "backlog" / name).read_bytes())
        os.utime(path, ns=(int(stamp), int(stamp)))


def test_a_directory_of_format_1_opens_whole(world):
    north, south = world.peer("north"), world.peer("south")
    feeder = world.feeder()
    feeder.configure(north, south, settings=f"news-spool: {feeder.folder}/spool")
    for number in range(1, 42):
        write(feeder.folder / f"spool/a/{number}", article(*ids([number])))
    lay_out(SAMPLE, feeder.backlog)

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


def test_a_directory_of_version_1_1_opens_whole(world):
    north, south = world.peer("north"), world.peer("south")
    feeder = world.feeder(world.site("source"))
    feeder.configure(north, south, settings=f"news-spool: {feeder.folder}/spool")
    for number in range(1, 301):
        write(feeder.folder / f"spool/a/{number}", article(*ids([number])))
    lay_out(SAMPLE.with_name("released-2"), feeder.backlog)
    command_line, day = (feeder.backlog / "outfeed.record" / name
                         for name in ("instance-slow", "day-slow"))
    write(command_line, read(command_line).replace("/var/spool/news/innfeed", str(feeder.backlog)))
    # Its half-hours are moved to the present, since only the last 48 count.
    write(day, read(day).replace(" 998741 ", f" {int(time.time() / 1800)} "))

    status = feeder.ask("-i", "slow", "status", "north")["peers"][0]
    assert (status["pending"], status["refeed_held"]) == (263, True)
    assert (status["day"]["accepted"], status["day"]["rejected"]) == (19, 18)
    assert "accepted" in feeder.order("article", "7@released.test")
    assert "439 too old" in feeder.order("article", "20@released.test")

    feeder.start("--instance", "slow").wait_for("north", refeed_held=True, pending=263)
    feeder.wait_for("south", pause_reason="moving house", pending=20)
    feeder.order("go", "--all")
    north.wait_for(ids(range(38, 301)))
    south.wait_for(ids(range(1, 21)))
    assert feeder.wait_for("north", pending=0)["day"]["accepted"] == 19 + 263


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
