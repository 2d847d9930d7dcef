"""Sums up gcov's counts for a build, and fails if no test reaches a call that destroys a file."""

import json
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]
DESTRUCTIVE = re.compile(r"\b(unlink|rename|ftruncate|file_move|commit_unlink)(at2?)?\(")


def count_lines(build: Path) -> Counter:
    """How often each line of src/ has run, in the programs, the unit tests or the simulator."""
    counts: Counter = Counter()
    for notes in build.rglob("*.gcno"):
        report = subprocess.run(["gcov", "--json-format", "--stdout", notes], capture_output=True)
        for file in json.loads(report.stdout)["files"]:
            name = file["file"].removeprefix(f"{PROJECT}/")
            for line in file["lines"] if name.startswith("src/") else []:
                counts[name, line["line_number"]] += line["count"]
    return counts


def main() -> int:
    counts = count_lines(Path(sys.argv[1]))
    missed = [place for place, count in sorted(counts.items()) if count == 0]
    folders, gaps = (Counter(name.split("/")[1] for name, _ in lines) for lines in (counts, missed))
    for folder, lines in sorted(folders.items()):
        print(f"{folder + '/':12}{1 - gaps[folder] / lines:7.1%} of {lines}")
    print(f"{'all':12}{1 - len(missed) / len(counts):7.1%} of {len(counts)}")

    unreached = [f"{name}:{number}: no test reaches this call" for name, number in missed
                 if DESTRUCTIVE.search((PROJECT / name).read_text().splitlines()[number - 1])]
    print("\n".join(unreached) or "Every call that removes, renames or cuts a file is reached")
    return 1 if unreached else 0


if __name__ == "__main__":
    sys.exit(main())
