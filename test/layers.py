"""Fails on an include that goes upwards or closes a circle, and on a call that bypasses a gate. See
docs/architecture.md."""

import graphlib
import re
import sys
from pathlib import Path
from typing import Iterator

# From the top down.
LAYERS = ["ctl", "cmd", "daemon", "offline", "control", "report", "instance", "recover", "input",
          "master", "peer", "record", "connection", "net", "nntp", "spool", "queue", "config",
          "inn", "base"]

# What a folder does not use, though it lies below.
STRANGERS = {"ctl": {"cmd"}, "daemon": {"offline"}, "input": {"peer", "connection"},
             "master": {"connection"}, "net": {"nntp"}}

# These remove and rewrite files only through queue/gate.c.
COMMANDS = {"ctl", "cmd", "offline"}
DESTRUCTIVE = re.compile(r"\b(unlink|rename|f?truncate|remove|rmdir)(at2?)?\(|O_TRUNC")

ONLY_LINUX = re.compile(r'<linux/|"/proc/|\b(O_PATH|O_TMPFILE|F_OFD_\w+|TCP_CONGESTION|SYS_\w+)\b|'
                        r"\b(statx|renameat2|prctl|splice|inotify_\w+|eventfd|signalfd)\(")


def faults(root: Path) -> Iterator[str]:
    uses: dict[str, set[str]] = {}
    for path in sorted([*root.glob("src/*/*.c"), *root.glob("include/outfeed/*/*.h")]):
        folder, name, text = path.parent.name, path.relative_to(root), path.read_text()
        if folder not in LAYERS:
            yield f"{name}: its folder has no place among the layers"
            continue
        if "#include <inn/" in text:
            yield f"{name}: only the tests may include INN's headers"
        if folder != "base" and ONLY_LINUX.search(text):
            yield f"{name}: what only Linux has belongs in base/"
        if folder in COMMANDS and DESTRUCTIVE.search(text):
            yield f"{name}: only queue/gate.c may remove or rewrite a file for a command"
        allowed = set(LAYERS[LAYERS.index(folder):]) - STRANGERS.get(folder, set())
        unit = f"{folder}/{path.stem}"
        for other in re.findall(r'#\s*include\s*["<]outfeed/(\w+/\w+)\.h[">]', text):
            if other.partition("/")[0] not in allowed:
                yield f"{name}: {folder}/ may not use {other}.h"
            elif other != unit and (unit, other) != ("peer/peer", "peer/parts"):
                uses.setdefault(unit, set()).add(other)
    try:
        graphlib.TopologicalSorter(uses).prepare()
    except graphlib.CycleError as error:
        yield "these include each other in a circle: " + " <- ".join(error.args[1])


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(__file__).resolve().parents[1])) or None)
