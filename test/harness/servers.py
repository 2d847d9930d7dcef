"""News servers other than today's INN, as Debian has them."""

import imaplib
import os
import re
import shutil
import socket
import subprocess
from pathlib import Path

from .base import (AS_NEWS, NEWS, PORT, UNPACKED, is_listening, kill_group, loopback_address,
                   make_folder, read, wait_for, write)
from .certificates import Certificate


class Cyrus:
    """Takes a feed for test.one from the user `feeder`, whose password is `secret`."""

    def __init__(self, folder: Path, certificate: Certificate):
        self.address, self.folder = loopback_address(), make_folder(folder)
        shutil.copytree(UNPACKED / "usr/lib/cyrus/bin", folder / "bin", symlinks=True)
        libraries = next(UNPACKED.glob("usr/lib/*/libcyrus.so.0")).parent
        shutil.copytree(libraries, folder / "lib", ignore=shutil.ignore_patterns("systemd"))
        shutil.copy(UNPACKED / "usr/sbin/saslpasswd2", folder / "bin")
        for name in ("proc", "db", "socket", "log", "lock"):
            make_folder(folder / "state" / name)
        environment = {"CYRUS_USER": "news", "LD_LIBRARY_PATH": str(folder / "lib"),
                       "SASL_PATH": str(folder / "lib/sasl2")}
        for user in ("admin", "feeder"):
            subprocess.run([folder / "bin/saslpasswd2", "-p", "-c", "-f", folder / "sasldb", "-u",
                            "cyrus.test", user], input=b"secret", env=environment, check=True,
                           **AS_NEWS)

        # With a newsprefix of under 14 letters, Cyrus 3.6 spins after a few articles.
        settings = write(folder / "imapd.conf", (
            f"configdirectory: {folder}/state\npartition-default: {make_folder(folder / 'spool')}\n"
            "defaultpartition: default\nservername: cyrus.test\nadmins: admin\n"
            "newsprefix: networknewsfeeds\nallowplaintext: yes\nunixhierarchysep: no\n"
            "altnamespace: no\nvirtdomains: off\nallowstarttls: yes\nsasl_pwcheck_method: auxprop\n"
            f"sasl_auxprop_plugin: sasldb\nsasl_sasldb_path: {folder}/sasldb\n"
            f"tls_server_cert: {certificate.public}\ntls_server_key: {certificate.private}\n"))
        services = write(folder / "cyrus.conf", (
            f'START {{\nrecover cmd="{folder}/bin/ctl_cyrusdb -C {settings} -r"\n}}\nSERVICES {{\n'
            f'imap cmd="{folder}/bin/imapd -C {settings}" listen="{self.address}:{PORT + 1}"\n'
            f'nntp cmd="{folder}/bin/nntpd -C {settings}" listen="{self.address}:{PORT}"\n}}\n'))
        self.process = subprocess.Popen(
            [folder / "bin/master", "-C", settings, "-M", services, "-p", folder / "pid"],
            env=environment, cwd=folder, start_new_session=True, **AS_NEWS)

    def make_group(self) -> None:
        wait_for(lambda: is_listening(self.address) and is_listening(self.address, PORT + 1))
        with imaplib.IMAP4(self.address, PORT + 1, timeout=60) as imap:
            imap.login("admin", "secret")
            assert imap.create("networknewsfeeds.test.one")[0] == "OK"
            assert imap.setacl("networknewsfeeds.test.one", "feeder", "lrsp")[0] == "OK"

    def articles(self) -> list[bytes]:
        return [path.read_bytes() for path in self.folder.glob("spool/**/[0-9]*.")]

    def close(self) -> None:
        kill_group(self.process)


class OldInn:
    """INN 1.7.2. Its paths are compiled in, so it gets a root of its own."""

    def __init__(self, root: Path):
        self.address, self.root = loopback_address(), make_folder(root)
        innd = UNPACKED / "inn1/usr/sbin/innd"
        shutil.copy(innd, root)
        listing = subprocess.check_output(["ldd", innd], text=True)
        for library in re.findall(r"(/\S+) \(0x", listing):
            shutil.copy(library, make_folder(root / Path(library).parent.relative_to("/")))
        for folder in ("run/innd", "var/log/news", "var/spool/news/out.going"):
            make_folder(root / folder)
        for name, text in {
                "etc/passwd": f"news:x:{NEWS.pw_uid}:{NEWS.pw_gid}::/:\n", "dev/null": "",
                "etc/news/inn.conf": "pathhost: old.test\ndomain: test\nfromhost: old.test\n",
                "etc/news/hosts.nntp": "127.0.0.1:\n", "etc/news/newsfeeds": "ME:!*::\n",
                "etc/news/overview.fmt": read(UNPACKED / "inn1/etc/news/overview.fmt"),
                "var/lib/news/history": "", "var/lib/news/history.pag": "",
                "var/lib/news/history.dir": "", "var/lib/news/active": "".join(
                    f"{group} 0000000000 0000000001 y\n"
                    for group in ("control", "junk", "test.one"))}.items():
            write(root / name, text)

        def enter() -> None:
            os.chroot(root)
            os.chdir("/")
            os.setgid(NEWS.pw_gid)
            os.setuid(NEWS.pw_uid)
        with socket.create_server((self.address, PORT)) as listener:
            self.process = subprocess.Popen(
                ["/innd", "-f", f"-p{listener.fileno()}"], pass_fds=[listener.fileno()],
                preexec_fn=enter, env={}, start_new_session=True)

    def articles(self) -> list[bytes]:
        return [path.read_bytes() for path in self.root.glob("var/spool/news/test/one/*")]

    def close(self) -> None:
        kill_group(self.process)
