"""Programs, folders and addresses for a run, and waiting on conditions."""

import contextlib
import itertools
import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, Callable, Iterator, Optional

PROJECT = Path(__file__).resolve().parents[2]
UNPACKED = PROJECT / "build" / "debian"
PORT = 11119  # below the ephemeral range; each server has an address of its own
PATIENCE = float(os.environ.get("OUTFEED_PATIENCE", 60))  # seconds, before a wait is a failure

# innd runs as nobody else, and root could read what a test wants unreadable.
NEWS = pwd.getpwnam("news")
AS_NEWS: dict = {"user": NEWS.pw_uid, "group": NEWS.pw_gid, "extra_groups": []}
# The same for the start of a command line. It spares Python a copy of itself, which is slow.
BECOME_NEWS = ["setpriv", "--reuid=news", "--regid=news", "--clear-groups"]

_addresses = itertools.count(1)


def loopback_address() -> str:
    """An address that no other test has, in this process or in another."""
    number = os.getpid() % 16000 * 1000 + next(_addresses) % 1000 + (1 << 16)
    if number & 255 in (0, 255):
        return loopback_address()
    return socket.inet_ntoa((127 << 24 | number).to_bytes(4, "big"))


def wait_for(condition: Callable[[], Any], what: Any = "", timeout: float = PATIENCE) -> Any:
    """Returns the condition's first true value. `what` may be a function, called on failure."""
    deadline = time.monotonic() + timeout
    pause = 0.005
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting: {what() if callable(what) else what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.2)
    return value


def give(path: Path) -> Path:
    """Makes a file or folder the news user's."""
    os.chown(path, NEWS.pw_uid, NEWS.pw_gid)
    return path


def make_folder(path: Path) -> Path:
    if not path.is_dir():
        make_folder(path.parent)
        path.mkdir()
        give(path).chmod(0o755)
    return path


def write(path: Path, content: Any) -> Path:
    """Writes a whole file, so that no reader sees a part of it."""
    draft = make_folder(path.parent) / f".{path.name}.draft"
    draft.write_bytes(content.encode() if isinstance(content, str) else content)
    give(draft).chmod(0o644)
    return draft.rename(path)


def append(path: Path, text: str) -> None:
    with open(path, "a") as file:
        give(path)
        file.write(text)


def read(path: Path) -> str:
    """A file's text, which is empty while there is no file."""
    try:
        return path.read_text(errors="replace")
    except (FileNotFoundError, ProcessLookupError):
        return ""


def is_listening(address: str, port: int = PORT) -> bool:
    wanted = f"{socket.inet_aton(address)[::-1].hex().upper()}:{port:04X} 00000000:0000 0A"
    return wanted in read(Path("/proc/net/tcp"))


def is_alive(pid: int) -> bool:
    stat = read(Path(f"/proc/{pid}/stat"))
    return bool(stat) and stat.rpartition(")")[2].split()[0] != "Z"


def children(pid: int) -> list[int]:
    return [int(child) for child in read(Path(f"/proc/{pid}/task/{pid}/children")).split()]


def kill(pid: int, number: int = signal.SIGKILL) -> None:
    with contextlib.suppress(ProcessLookupError):
        os.kill(pid, number)


def kill_group(process: subprocess.Popen) -> None:
    """Ends a process that was started in a session of its own, and all that it started."""
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def memory_kb(pid: int, field: str = "VmHWM") -> int:
    status = read(Path(f"/proc/{pid}/status"))
    return int(status.partition(field + ":")[2].split()[0]) if field in status else 0


def cpu_seconds(pid: int) -> float:
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int((read(thread) or "0").split()[0]) for thread in threads) / 1e9


class Programs:
    """Copies of INN and of one build, in a place that the news user can reach."""

    def __init__(self, folder: Path, build: str):
        self.folder = folder
        self.inn = folder / "inn"
        self.bin = make_folder(folder / "bin")
        shutil.copytree(UNPACKED / "usr/lib/news", self.inn, symlinks=True)
        shutil.copytree(UNPACKED / "usr/share/perl5", self.inn / "perl")
        if "OUTFEED_INN_BIN" in os.environ:  # another version's programs
            shutil.copytree(os.environ["OUTFEED_INN_BIN"], self.inn / "bin", dirs_exist_ok=True)
        built = PROJECT / "build" / build
        for path in [built / "outfeed", built / "ctloutfeed", built / "test/libfaults.so",
                     *(PROJECT / "build/release/test/bench" / name
                       for name in ("fill", "sink", "bare", "slow-disk"))]:
            if path.exists():
                shutil.copy(path, self.bin)
        self.quick_ctl = self.bin / "ctloutfeed"
        if build in ("sanitize", "threads"):  # whose programs take ten times as long to start
            self.quick_ctl = shutil.copy(PROJECT / "build/release/ctloutfeed", self.bin / "quick")
        for name in ("nntplink", "nntplink2", "innfeed", "startinnfeed"):
            (self.bin / name).symlink_to("outfeed")
        subprocess.run(["chmod", "-R", "a+rX,ug-s", folder], check=True)

    def environment(self, reports: Optional[Path] = None) -> dict[str, str]:
        """With `reports`, what the sanitizers find goes to files whose names start so."""
        options = "verify_asan_link_order=0:abort_on_error=1"
        if reports:
            options += f":log_path={reports}"
        return {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "LD_LIBRARY_PATH": str(self.inn),
                "ASAN_OPTIONS": options, "UBSAN_OPTIONS": options, "TSAN_OPTIONS": options,
                "LC_ALL": "C"}


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """Its path is short, since INN allows a cyclic buffer's path only 63 bytes."""
    folder = give(Path(tempfile.mkdtemp(prefix="of-", dir="/tmp")))
    folder.chmod(0o755)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
