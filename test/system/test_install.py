"""The package, and a plain CMake install: both run the main job from outside the checkout."""

import os
import re
import shutil
import subprocess

import pytest

from harness.base import PROJECT, UNPACKED, make_folder, write


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def run_the_main_job(world, prefix):
    run("chmod", "-R", "a+rX", world.folder / "root")
    peer, source = world.site("peer"), world.site("source", start=False)
    feeder = world.feeder(source).configure(peer)
    source.set_newsfeeds(f"innfeed!:!*:Tc,Wnm*:/usr/bin/env -u LD_LIBRARY_PATH "
                         f"{prefix}/lib/news/bin/outfeed\npeer:test.*:Tm:innfeed!")
    source.start().post_new(100)
    peer.wait_for_count(100)
    feeder.wait_for(accepted=100)
    environment = {"INNCONF": source.environment["INNCONF"], "PATH": f"{prefix}/sbin:{os.defpath}"}
    assert " 100 " in run("ctloutfeed", "status", env=environment, cwd="/")
    assert "Usage: nntplink" in run(prefix / "lib/news/bin/nntplink", "--help")
    return environment


@pytest.mark.long
def test_the_package(world):
    build, out = PROJECT / "build/release", make_folder(world.folder / "out")
    out.chmod(0o777)
    run("cpack", "--config", build / "CPackConfig.cmake", "-B", out, user=build.stat().st_uid)
    package, root = next(world.folder.glob("out/outfeed_*.deb")), world.folder / "root"
    run("dpkg", "-x", package, root)
    files = {str(path.relative_to(root)) for path in root.rglob("*") if not path.is_dir()}
    assert files >= {"usr/share/man/man8/outfeed.8.gz", "usr/share/man/man8/ctloutfeed.8.gz",
                     "usr/share/man/man5/outfeed.conf.5.gz",
                     "usr/lib/systemd/system/outfeed@.service",
                     "usr/share/doc/outfeed/examples/outfeed.conf"}
    assert [name for name in files if os.path.lexists(UNPACKED / name)] == []
    assert {path.name for path in root.iterdir()} == {"usr"}
    assert "=/usr/lib/news/bin/outfeed " in (
        root / "usr/lib/systemd/system/outfeed.service").read_text()
    assert "libssl3" in run("dpkg", "-f", package, "Depends")
    assert "inn2" not in run("dpkg", "-f", package, "Breaks", "Conflicts", "Depends")
    run("lintian", "--fail-on", "error", package)
    environment = run_the_main_job(world, root / "usr")

    def complete(*words):
        return run("bash", "-c", f'. {root}/usr/share/bash-completion/completions/$1; '
                   'COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); '
                   '"_$1" "$1" "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[@]}"', "-", *words,
                   env=environment).split()
    assert sorted(complete("ctloutfeed", "p")) == ["pause", "probe"]
    assert complete("ctloutfeed", "-t", "5", "go", "") == ["peer"]
    assert complete("ctloutfeed", "trace", "peer", "o") == ["on", "off"]
    assert complete("outfeed", "--follow-") == ["--follow-file", "--follow-log"]


def install_in_other_layouts(world, clone):
    """None of these options changes what is compiled."""
    for number, (pathbin, sbin) in enumerate([("/opt/news/bin", "sbin"), ("bin", "bin"),
                                              ("lib/news/bin", "/sbin"), ("/usr/bin", "bin"),
                                              ("/opt/bin/", "/opt/bin")]):
        root = world.folder / f"staged{number}"
        run("cmake", "-B", "build", f"-DOUTFEED_PATHBIN:STRING={pathbin}",
            f"-DCMAKE_INSTALL_SBINDIR:PATH={sbin}", cwd=clone)
        run("cmake", "--install", "build", "--prefix", "/usr", cwd=clone,
            env={**os.environ, "DESTDIR": str(root)})
        pathbin, sbin = (os.path.normpath(os.path.join("/usr", path)) for path in (pathbin, sbin))
        for program in f"{pathbin}/outfeed", f"{pathbin}/nntplink", f"{sbin}/ctloutfeed":
            assert "outfeed 1." in run(f"{root}{program}", "--version")
        assert f"ExecStart={pathbin}/outfeed " in (
            root / "usr/lib/systemd/system/outfeed.service").read_text()


def test_the_build_follows_inn_conf_and_a_packagers_flags(world):
    top, build = world.folder / "inn", world.folder / "build"
    write(top / "etc/inn.conf", "pathnews: /srv/inn\n#pathlog: /no\nrunasuser: usenet\n"
                                "pathoutgoing: /fast/out\n")
    run("cmake", "-S", PROJECT, "-B", build, f"-DINN_ROOT={top}", env={
        **os.environ, "CFLAGS": "-fstack-protector-all -fno-lto", "LDFLAGS": "-Wl,-z,lazy",
        "CPPFLAGS": "-D_FORTIFY_SOURCE=3"})
    commands = (build / "compile_commands.json").read_text()
    assert "_FORTIFY_SOURCE=3" in commands and f"{top}/etc/inn.conf" in commands
    assert not re.search("_FORTIFY_SOURCE=2|protector-strong|-flto", commands)
    assert "now" not in (build / "CMakeFiles/outfeed.dir/link.txt").read_text()

    for program in "outfeed", "ctloutfeed":
        shutil.copy(world.programs.bin / program, build)
    run("cmake", "--install", build, "--prefix", world.folder / "root")
    unit = (world.folder / "root/lib/systemd/system/outfeed@.service").read_text()
    assert "\nUser=usenet\n" in unit and "\nRuntimeDirectory=" not in unit
    assert "=-/srv/inn/spool -/srv/inn/log -/srv/inn/http -/fast/out /srv/inn/run\n" in unit


@pytest.mark.long
def test_a_clone_with_cmake_install(world):
    if not (PROJECT / ".git").exists():
        pytest.skip("this is no git checkout")
    clone, prefix = world.folder / "clone", world.folder / "root"
    run("git", "clone", "-q", "-u", "git -c 'safe.directory=*' upload-pack",
        PROJECT.as_uri(), clone)
    run("cmake", "-B", "build", "-DCMAKE_BUILD_TYPE=Debug", "-DOUTFEED_SYSTEMD=OFF", cwd=clone)
    run("cmake", "--build", "build", cwd=clone)
    said = run("cmake", "--install", "build", "--prefix", prefix, cwd=clone)
    assert f"Wnm*:{prefix}/lib/news/bin/outfeed\n" in said
    install_in_other_layouts(world, clone)
    run("rm", "-rf", clone)
    run_the_main_job(world, prefix)
    assert f"={prefix}/lib/news/bin/outfeed " in (
        prefix / "lib/systemd/system/outfeed.service").read_text()
