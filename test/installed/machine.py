"""A Debian that is booted under systemd, in the network namespace of its caller."""

import signal
import subprocess
from pathlib import Path

from harness.base import children, wait_for

NSPAWN = ["systemd-nspawn", "--quiet", "--register=no", "--keep-unit", "--timezone=off"]


class Machine:
    def __init__(self, root: Path):
        self.root = root

    def boot(self) -> None:
        self.process = subprocess.Popen(
            [*NSPAWN, "--boot", "--directory", self.root, "--console=passive", "--resolv-conf=off",
             "--link-journal=no", "--hostname=news.outfeed.test"])
        wait_for(lambda: children(self.process.pid) and self.attempt(
            "systemctl is-system-running").stdout.strip() in ("running", "degraded"), "the boot")
        wait_for(lambda: self.attempt("ctlinnd -t 5 mode").returncode == 0, "innd")

    def power_off(self) -> None:
        self.process.send_signal(signal.SIGTERM)
        self.process.wait(120)

    def attempt(self, script: str, user: str = "root") -> subprocess.CompletedProcess:
        return subprocess.run(
            ["nsenter", "--all", f"--target={children(self.process.pid)[-1]}", "setpriv",
             f"--reuid={user}", f"--regid={user}", "--init-groups", "sh", "-ec", script],
            env={"PATH": "/usr/sbin:/usr/bin:/usr/lib/news/bin"}, stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=300)

    def run(self, script: str, user: str = "root") -> str:
        result = self.attempt(script, user)
        assert result.returncode == 0, f"{script}\n{result.stdout}"
        return result.stdout

    def write(self, path: str, text: str) -> None:
        (self.root / path.lstrip("/")).write_text(text)

    def outfeeds(self) -> list[str]:
        """The program file of each process that runs ours."""
        programs = self.run("for p in /proc/[0-9]*; do readlink $p/exe || true; done")
        return [program for program in programs.splitlines() if "/outfeed" in program]
