"""./run test-installed: builds the packages in fresh Debians, and lives through story.py there."""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

from harness.base import PROJECT

from .machine import NSPAWN

TREES = PROJECT / "build/installed"
RELEASED = {"1.0": "5cc0868", "1.1": "74a6e39"}


def run_in(tree: Path, script: str) -> None:
    """With this machine's network, for apt."""
    subprocess.run([*NSPAWN, "--directory", tree, "--capability=all", "--console=pipe",
                    "--resolv-conf=replace-host", "--hostname=news.outfeed.test",
                    "--setenv=DEBIAN_FRONTEND=noninteractive", "--as-pid2", "sh", "-ec", script],
                   stdin=subprocess.DEVNULL, check=True)


def copy(tree: Path, name: str) -> Path:
    twin = tree.with_name(f"{tree.name}-{name}")
    shutil.rmtree(twin, ignore_errors=True)
    subprocess.run(["cp", "-a", tree, twin], check=True)
    return twin


def fresh_tree(suite: str) -> Path:
    tree = TREES / suite
    if not tree.exists():
        TREES.mkdir(parents=True, exist_ok=True)
        draft = TREES / "draft"
        shutil.rmtree(draft, ignore_errors=True)
        subprocess.run(["mmdebstrap", "--variant=apt",
                        "--include=systemd-sysv,dbus,ca-certificates,procps", suite, draft],
                       check=True)
        draft.rename(tree)
    return tree


def build_packages(tree: Path, with_tests: bool) -> dict[str, Path]:
    """From the last commit, and from the released ones."""
    builder, commits = copy(tree, "builder"), {"new": "HEAD", **RELEASED}
    for name, commit in commits.items():
        subprocess.run(["git", "clone", "-q", "-u", "git -c 'safe.directory=*' upload-pack",
                        PROJECT.as_uri(), builder / "srv" / name], check=True)
        subprocess.run(["git", "-C", builder / "srv" / name, "checkout", "-q", commit], check=True)
        run_in(builder, f"cd /srv/{name}; ./run package")
    run_in(builder, f"cd /srv/new; ./run demo; {'./run test' if with_tests else ''}")
    return {name: next(builder.glob(f"srv/{name}/build/package/*.deb")) for name in commits}


# The same programs under the next version's number, which is all that apt and dpkg go by.
NEXT_INN = """cd /srv; apt-get download -qq inn2; dpkg-deb -R inn2_*.deb inn2
sed -i 's/^Version: 2[.0-9]*/Version: 2.9.0/' inn2/DEBIAN/control
dpkg-deb -Znone -b inn2 next-inn2.deb >/dev/null"""


def make_server(tree: Path, packages: dict[str, Path]) -> Path:
    """Has inn2 and our libraries installed, and our packages and a later inn2 at hand."""
    server = copy(tree, "server")
    for name, package in packages.items():
        shutil.copy(package, server / f"srv/{name}.deb")
    (server / "etc/hostname").write_text("news.outfeed.test\n")
    (server / "etc/hosts").write_text("127.0.0.1 localhost\n127.0.1.1 news.outfeed.test\n")
    with open("/etc/hosts") as ours, open(server / "etc/hosts", "a") as theirs:
        theirs.write(ours.read())
    run_in(server, "printf '#!/bin/sh\\nexit 101\\n' >/usr/sbin/policy-rc.d; "
                   "chmod +x /usr/sbin/policy-rc.d; apt-get update -qq; "
                   "apt-get install -qq inn2 rsyslog /srv/new.deb >/dev/null; "
                   "dpkg --purge outfeed; rm /usr/sbin/policy-rc.d; " + NEXT_INN)
    (server / "etc/rsyslog.d/news.conf").write_text(
        "news.crit /var/log/news/news.crit\nnews.err /var/log/news/news.err\n"
        "news.notice /var/log/news/news.notice\n")
    return server


def main() -> None:
    parser = argparse.ArgumentParser(prog="./run test-installed", description=__doc__)
    parser.add_argument("suites", nargs="*", default=["bookworm", "trixie"], metavar="SUITE")
    parser.add_argument("--with-tests", action="store_true", help="also run ./run test there")
    arguments = parser.parse_args()
    for suite in arguments.suites:
        tree = fresh_tree(suite)
        server = make_server(tree, build_packages(tree, arguments.with_tests))
        subprocess.run(["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc",
                        sys.executable, "-m", "installed.story", server], check=True)
        print(f"{suite}: all is well")


if __name__ == "__main__":
    main()
