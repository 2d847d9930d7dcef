"""Mechanical changes to the source, at places that a seed picks."""

import random
import re
from collections import Counter
from pathlib import Path
from typing import Iterator, NamedTuple, Optional

FOLDERS = ["queue", "recover", "master", "peer", "connection"]

# Comments, strings, characters and directives.
NO_CODE = re.compile(r"""/\*.*?\*/|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|^#[^\n]*""", re.S | re.M)
STATEMENT = re.compile(r"(?<=[;{})e]\n) +((?!return\b)[a-z_(*][\w.>*()\[\]-]*"
                       r"(?:\(| [-+|&]?= |\+\+|--)[^;{}]*;)")
OFF_BY_ONE = {"<": "<=", "<=": "<", ">": ">=", ">=": ">"}


class Mutation(NamedTuple):
    name: str
    path: str
    sound: str
    broken: str
    offset: Optional[int] = None  # of `sound`, where that is not unique

    def apply(self, text: str) -> str:
        assert self.offset or text.count(self.sound) == 1, f"{self.path} has changed: {self.name}"
        start = self.offset or text.index(self.sound)
        return text[:start] + self.broken + text[start + len(self.sound):]


def closing_bracket(code: str, start: int) -> int:
    depth = 1
    while depth > 0:
        depth += {"(": 1, ")": -1}.get(code[start], 0)
        start += 1
    return start - 1


def changes(text: str) -> Iterator[tuple[int, int, str, str]]:
    """The start and end of what is replaced, what replaces it, and the kind of change."""
    code = NO_CODE.sub(lambda match: re.sub(r"[^\n]", "_" if match[0][0] in "\"'" else " ",
                                            match[0]), text)
    for match in re.finditer(r"\b(?:if|while) \(", code):
        start, end = match.end(), closing_bracket(code, match.end())
        yield start, end, f"!({text[start:end]})", "turned round"
    for match in STATEMENT.finditer(code):
        yield match.start(1), match.end(1), ";", "left out"
    for match in re.finditer(r"(?<= )[<>]=?(?=\s)", code):
        yield match.start(), match.end(), OFF_BY_ONE[match[0]], "off by one"


def draw(source: Path, seed: int) -> list[Mutation]:
    """Every mutant, in that seed's order. Some do not compile. A mutant's place in the order
    depends only on its own line, so a draw stays the same when other code changes."""
    mutations = {}
    seen: Counter[str] = Counter()
    for path in sorted(path for folder in FOLDERS for path in source.glob(f"{folder}/*.c")):
        name, text = str(path.relative_to(source)), path.read_text()
        lines = text.splitlines()
        for start, end, broken, kind in changes(text):
            line = text.count("\n", 0, start)
            change = f"{kind}: {lines[line].strip()}"
            seen[name + change] += 1
            place = random.Random(f"{seed} {name} {change} {seen[name + change]}").random()
            mutations[place] = Mutation(f"{name}:{line + 1}, {change}", name, text[start:end],
                                        broken, start)
    return [mutations[place] for place in sorted(mutations)]
