"""What an operator meets every day in ctloutfeed."""

import fcntl
import os
import pty
import pwd
import re
import select
import struct
import subprocess
import termios

import pytest

from harness.articles import article, new_ids
from harness.base import AS_NEWS, PORT, read, wait_for, write


def test_a_new_host_is_probed_and_its_lines_work(world):
    old, new = world.peer("old"), world.site("new")
    source, feeder = world.channel(old, settings="username: me\npassword: secret")
    spy = world.peer("spy")
    feeder.order("probe", f"{spy.address}:{PORT}")
    assert spy.seen("CHECK") and not spy.seen("AUTHINFO USER", "AUTHINFO")

    lines = feeder.ask("probe", f"{new.address}:{PORT}")["lines_to_add"]
    assert lines["config"] in feeder.order("probe", f"{new.address}:{PORT}")
    feeder.configure(old, lines["config"])
    write(source.etc / "newsfeeds", read(source.etc / "newsfeeds") + lines["newsfeeds"])
    source.ctlinnd("reload", "newsfeeds", "test")
    source.post_new(3)
    new.wait_for_count(3)
    assert feeder.ctl("probe", "127.0.0.1:99999").returncode == 2
    assert "there is no peer slip" in feeder.ctl("probe", "slip").stderr


def test_an_article_that_we_know_nothing_of(world):
    source, feeder = world.channel(world.peer())
    source.ctlinnd("newgroup", "local.talk")
    local, absent = new_ids(2)
    source.post([article(local).replace(b"test.one", b"local.talk")])
    source.post_new(1)
    feeder.wait_for(accepted=1)
    assert "newsfeeds sends it to no peer" in feeder.ctl("article", local).stderr
    assert "this server never had it" in feeder.ctl("article", absent).stderr
    assert [feeder.ask("article", one)["absence"] for one in (local, absent)] == [
        "not_routed", "never_had"]


def test_each_commands_example_is_a_good_command_line(feeder):
    for command in feeder.ask("help")["commands"]:
        assert command["example"] in feeder.order("help", command["name"])
        words = command["example"].replace("news.example.com:433", "x").split()[1:]
        for_misuse = 3 if command["name"] == "health" else 2
        assert feeder.ctl(*(word.strip("'") for word in words)).returncode != for_misuse
    assert "--older-than TIME" in feeder.order("help", "drop")
    assert "--older-than" not in feeder.order("help", "refeed")
    assert feeder.order("refeed", "--help") == feeder.order("help", "refeed")


class Terminal:
    def __init__(self, world, feeder, rows, columns, *arguments):
        self.near, self.far = pty.openpty()
        fcntl.ioctl(self.far, termios.TIOCSWINSZ, struct.pack("HHHH", rows, columns, 0, 0))
        self.text = ""
        self.process = world.spawn(feeder.command(*arguments, program="ctloutfeed"),
                                   stdin=self.far, stdout=self.far, stderr=subprocess.DEVNULL,
                                   env=feeder.environment, cwd=feeder.folder, **AS_NEWS)

    def read(self):
        while select.select([self.near], [], [], 0)[0]:
            self.text += os.read(self.near, 65536).decode()
        return self.text


def test_the_table_keeps_its_columns_and_uses_a_wide_terminal(world, feeder):
    peer = world.peer("x" * 34)
    feeder.configure(peer).start()

    def heading():
        return re.search("^PEER.*", feeder.order("status"), re.M)[0]
    before = heading()
    feeder.order("pause", peer.name, "for now")
    feeder.feed(12000, peer.name)
    feeder.wait_for(peer.name, pending=12000)
    assert heading() == before
    terminal = Terminal(world, feeder, 24, 200, "status")
    assert terminal.process.wait(60) == 0
    assert "CATCHUP" in terminal.read() and re.search("x{34} paused .* 12000 ", terminal.text)


def test_watch_keeps_the_trouble_on_the_screen_and_ends_with_q(world, feeder):
    down = world.peer("z-down", start=False)
    feeder.configure(*(f"peer p{i} {{ queue-only: true }}\n" for i in range(29)), down)
    feeder.start().feed(1, "z-down")
    feeder.wait_for("z-down", state="down")
    terminal = Terminal(world, feeder, 24, 80, "--watch")
    wait_for(lambda: terminal.read().count("\x1b[2J") >= 2)
    screen = terminal.text.split("\x1b[2J")[1]
    assert screen.count("\n") < 24 and "PEER" in screen and "z-down" in screen
    assert "last error" in screen and "more, with no trouble" in screen
    os.write(terminal.near, b"q")
    assert terminal.process.wait(60) == 0
    assert termios.tcgetattr(terminal.far)[3] & termios.ECHO


def test_a_peer_that_is_gone_is_not_listed(world, feeder):
    stays, goes = world.peer("stays"), world.peer("goes")
    feeder.configure(stays, goes).start().feed(1, "goes")
    feeder.wait_for("goes", accepted=1)
    feeder.configure(stays).order("reload")
    assert "goes" not in feeder.order("status") + feeder.order("metrics")


@pytest.mark.parametrize("mode", [0o755, 0o750, 0o711])
def test_the_wrong_user_sees_no_instance_that_never_was(world, mode):
    source, feeder = world.channel(world.peer())
    wait_for(lambda: feeder.daemon().get("pid"))
    source.run_folder.chmod(mode)
    nobody = pwd.getpwnam("nobody")
    result = feeder.ctl("--json", "status", user=nobody.pw_uid, group=nobody.pw_gid,
                        extra_groups=[])
    assert result.returncode == 1 and '"instances"' not in result.stdout
    assert "only root and the news user" in result.stderr


def test_me_belongs_to_the_log_alone(world):
    peer, feeder = world.pair(up=False)
    feeder.send("@0300000000000000000000000000000000AB@ - peer\n")
    feeder.wait_for(pending=1)
    said = feeder.ctl("export", "peer").stderr
    assert "need an inn.conf" in said and "ME" not in said and "ME starting" in feeder.log()
