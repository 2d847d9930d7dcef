import argparse
import sys
from pathlib import Path

from harness.base import Programs, scratch_folder

from . import chart
from .bursts import Bursts
from .loads import Loads
from .quiet import Quiet

USUAL = ["quiet", "steady", "relayed", "disk", "uncached", "late", "ordered", "cnfs", "tradspool",
         "offers", "fanout", "large", "tls", "compressed", "binaries", "replay", "latency", "cold",
         "distant", "crowd", "throttle", "huge", "idle", "record", "refeed"]
ALL = [*USUAL, "soak"]


class Bench(Quiet, Loads, Bursts):
    pass


def main() -> None:
    parser = argparse.ArgumentParser(
        "./run bench", formatter_class=argparse.RawDescriptionHelpFormatter,
        description="Races outfeed against innfeed. All cases together need 7 GB in /tmp.",
        epilog="cases:\n" + "\n".join(f"  {name:11} {getattr(Bench, name).__doc__}"
                                      for name in ALL))
    parser.add_argument("cases", nargs="*", metavar="CASE", help="by default, all but soak")
    parser.add_argument("--rounds", type=int, default=3, help="runs of each program: 3")
    parser.add_argument("--minutes", type=float, default=20, help="the length of the soak: 20")
    parser.add_argument("--seconds", type=int, default=240, help="the length of quiet: 240")
    parser.add_argument("--build", default="release", help="the folder in build/ that has outfeed")
    parser.add_argument("--chart", type=Path, metavar="FILE", help="draw the ratios, as SVG")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(ALL):
        parser.error(f"unknown case {unknown.pop()}")

    sys.stdout.reconfigure(line_buffering=True)
    with scratch_folder() as folder:
        bench = Bench(Programs(folder, arguments.build), folder, arguments.rounds,
                      arguments.minutes, arguments.seconds)
        for name in arguments.cases or USUAL:
            print(f"\n{name}: {getattr(bench, name).__doc__}")
            getattr(bench, name)()
    if arguments.chart and bench.ratios:
        arguments.chart.write_text(chart.draw(bench.ratios))


main()
