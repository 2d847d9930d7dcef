"""What a folder holds, to see that a command has left it alone."""

from pathlib import Path


def contents(*folders: Path) -> dict[Path, bytes]:
    return {path: path.read_bytes() if path.is_file() else b""
            for folder in folders for path in folder.rglob("*")}
