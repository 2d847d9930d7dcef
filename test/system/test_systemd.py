"""The units, and the notify protocol."""

import os
import re
import signal
import socket
import subprocess

import pytest

from harness.base import PROJECT, UNPACKED, write

UNITS = ["outfeed.service", "outfeed@half1.service"]


def analyze(world, *arguments):
    """On the units as they are installed, but with the programs where this test has them."""
    for path in (PROJECT / "systemd").iterdir():
        write(world.folder / "units" / path.name,
              path.read_text().replace("/usr/lib/news/bin", str(world.programs.bin)))
    libraries = next(UNPACKED.glob("usr/lib/*/systemd"))
    units = next(UNPACKED.glob("**/systemd/system/basic.target")).parent
    return subprocess.run(
        [UNPACKED / "usr/bin/systemd-analyze", *arguments], capture_output=True, text=True,
        env={"LD_LIBRARY_PATH": str(libraries), "PATH": os.defpath,
             "SYSTEMD_UNIT_PATH": f"{world.folder}/units:{units}"})


@pytest.mark.parametrize("unit", UNITS)
def test_the_units_are_clean_and_tight(world, unit):
    result = analyze(world, "verify", "--man=no", unit)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")
    result = analyze(world, "security", "--offline=true", unit)
    assert float(re.search(r"Overall exposure level for \S+: ([\d.]+)", result.stdout)[1]) <= 2.0


def test_ready_watchdog_status_reload_and_stop(world, feeder):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(str(world.folder / "notify"))
        (world.folder / "notify").chmod(0o666)
        listener.settimeout(60)

        def expect(words):
            while words not in listener.recv(4096).decode():
                pass
        feeder.environment.update(NOTIFY_SOCKET=str(world.folder / "notify"),
                                  WATCHDOG_USEC="300000")
        feeder.configure(world.peer(start=False))
        feeder.spawn(["sh", "-c", 'WATCHDOG_PID=$$ exec "$@"', "-", *feeder.command()])
        assert listener.recv(4096) == b"READY=1"
        assert feeder.ctl("mode").returncode == 0
        feeder.feed(7)
        expect("WATCHDOG=1\nSTATUS=1 peers, 1 down, 7 articles pending")
        feeder.signal(signal.SIGHUP)
        expect("RELOADING=1\nMONOTONIC_USEC=")
        expect("READY=1")
        feeder.signal(signal.SIGTERM)
        expect("STOPPING=1")
    assert feeder.process.wait(60) == 0
