"""A scripted peer, for what a real innd cannot be made to do."""

import contextlib
import socket
import ssl
import threading
import time
import zlib
from typing import Any, Callable, Iterable, NamedTuple, Optional

from .base import PATIENCE, PORT, loopback_address, wait_for

HANG_UP = "hang up"
SILENCE = "silence"


class Command(NamedTuple):
    verb: str  # such as CHECK or MODE STREAM; also GREETING, and ARTICLE after a 335
    argument: str
    session: "Session"
    time: float


class Session:
    """One connection."""

    def __init__(self, peer: "Peer", connection: socket.socket, number: int):
        self.peer, self.socket, self.number = peer, connection, number
        self.source = connection.getpeername()[0]
        self.buffer = bytearray()
        self.inflater: Any = None
        self.deflater: Any = None
        self.bytes_on_wire = 0
        self.open = True

    def send(self, text: str) -> None:
        data = text.encode("latin-1")
        if self.deflater:
            data = self.deflater.compress(data) + self.deflater.flush(zlib.Z_SYNC_FLUSH)
        self.socket.sendall(data)

    def read_until(self, end: bytes) -> bytes:
        start = 0
        while (found := self.buffer.find(end, start)) < 0:
            start = max(0, len(self.buffer) - len(end))
            data = self.socket.recv(1 << 16)
            if not data:
                raise EOFError
            self.bytes_on_wire += len(data)
            self.buffer += self.inflater.decompress(data) if self.inflater else data
        taken = bytes(self.buffer[:found + len(end)])
        del self.buffer[:len(taken)]
        return taken

    def answer(self, verb: str, argument: str, default: str) -> str:
        command = Command(verb, argument, self, time.monotonic())
        self.peer.commands.append(command)
        reply = self.peer.script(command) or default
        if reply == HANG_UP:
            raise EOFError
        if reply != SILENCE:
            self.send(reply + "\r\n")
        return reply

    def take_article(self, verb: str, message_id: str) -> None:
        early = self.peer.before_article(Command(verb, message_id, self, time.monotonic()))
        if early:
            self.send(early + "\r\n")
        data = self.read_until(b"\r\n.\r\n")
        message_id = message_id or data.partition(b"Message-ID: ")[2].split()[0].decode()
        self.peer.transfers.append((message_id, data))
        good, bad = {"TAKETHIS": ("239", "439"), "ARTICLE": ("235", "437"),
                     "POSTING": ("240", "441 435")}[verb]
        default = f"{bad if message_id in self.peer.articles else good} {message_id}"
        command = Command(verb, message_id, self, time.monotonic())
        self.peer.commands.append(command)
        reply = SILENCE if early else self.peer.script(command) or default
        if reply.startswith(good):
            self.peer.articles[message_id] = data
        if reply == HANG_UP:
            raise EOFError
        if reply != SILENCE:
            self.send(reply + "\r\n")
        if reply.startswith("400"):
            self.ignore_the_rest()

    def ignore_the_rest(self) -> None:
        """Closing with bytes unread would reset the connection, and might cut off our reply."""
        while self.socket.recv(1 << 16):
            pass
        raise EOFError

    def serve_command(self, line: str) -> None:
        words = line.split(" ", 2)
        size = 2 if words[0] in ("MODE", "AUTHINFO", "COMPRESS") else 1
        verb, argument = " ".join(words[:size]), " ".join(words[size:])
        known = argument in self.peer.articles
        if verb == "TAKETHIS":
            self.take_article(verb, argument)
            return
        defaults = {"CHECK": f"{438 if known else 238} {argument}",
                    "IHAVE": "435 No" if known else "335 Send it", "MODE STREAM": "203 Go on",
                    "CAPABILITIES": "101 These\r\nVERSION 2\r\nIHAVE\r\nSTREAMING\r\n.",
                    "MODE READER": "200 Go on", "STAT": f"223 0 {argument}" if known else "430 No",
                    "POST": "340 Send it", "QUIT": "205 Bye"}
        code = self.answer(verb, argument, defaults.get(verb, "500 What?"))[:3]
        if code == "335":
            self.take_article("ARTICLE", argument)
        elif code == "340":
            self.take_article("POSTING", "")
        elif code == "382":
            self.secure()
        elif code in ("206", "207"):
            self.inflater = zlib.decompressobj(-15 if code == "206" else 15)
            self.deflater = zlib.compressobj(wbits=-15) if code == "206" else None
        elif code in ("205", "400"):
            raise EOFError

    def secure(self) -> None:
        assert self.peer.tls
        self.socket = self.peer.tls.wrap_socket(self.socket, server_side=True)

    def serve(self) -> None:
        with contextlib.suppress(EOFError, OSError):
            if self.peer.tls and not self.peer.starttls:
                self.secure()
            if self.answer("GREETING", "", "200 Ready").startswith(("2", SILENCE)):
                while True:
                    self.serve_command(self.read_until(b"\r\n")[:-2].decode("latin-1"))
        self.socket.close()
        self.open = False

    def hang_up(self) -> None:
        with contextlib.suppress(OSError):
            socket.socket.shutdown(self.socket, socket.SHUT_RDWR)


class Peer:
    """Wants each article once. `script` gets each command, and may return another reply."""

    def __init__(self, name: str = "peer",
                 script: Callable[[Command], Optional[str]] = lambda command: None,
                 tls: Optional[ssl.SSLContext] = None, starttls: bool = False,
                 address: Optional[str] = None, port: int = PORT):
        self.name, self.script, self.tls, self.starttls = name, script, tls, starttls
        self.before_article: Callable[[Command], Optional[str]] = lambda command: None
        self.address, self.port = address or loopback_address(), port
        self.commands: list[Command] = []
        self.sessions: list[Session] = []
        self.transfers: list[tuple[str, bytes]] = []
        self.articles: dict[str, bytes] = {}
        self.listener: Optional[socket.socket] = None

    def start(self) -> "Peer":
        family = socket.AF_INET6 if ":" in self.address else socket.AF_INET
        self.listener = socket.create_server((self.address, self.port), family=family)
        self.port = self.listener.getsockname()[1]
        self.acceptor = threading.Thread(target=self.accept, args=[self.listener], daemon=True)
        self.acceptor.start()
        return self

    def accept(self, listener: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while True:
                connection = listener.accept()[0]
                with contextlib.suppress(OSError):
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self.sessions.append(Session(self, connection, len(self.sessions)))
                    threading.Thread(target=self.sessions[-1].serve, daemon=True).start()

    def close(self) -> None:
        if self.listener:
            self.listener.shutdown(socket.SHUT_RDWR)
            self.acceptor.join()
            self.listener.close()
        self.listener = None
        for session in self.sessions:
            session.hang_up()

    def peer_entry(self, extra: str = "") -> str:
        return (f'peer {self.name} {{\nip-name: "{self.address}"\nport-number: {self.port}\n'
                f"{extra}\n}}\n")

    def seen(self, *verbs: str) -> list[Command]:
        return [command for command in list(self.commands) if command.verb in verbs]

    def arguments(self, *verbs: str) -> list[str]:
        return [command.argument for command in self.seen(*verbs)]

    def open_sessions(self) -> list[Session]:
        return [session for session in self.sessions if session.open]

    def wait_for(self, ids: Iterable[str], timeout: float = PATIENCE) -> None:
        wanted = set(ids)
        wait_for(lambda: wanted <= set(list(self.articles)),
                 lambda: f"{self.name} lacks {len(wanted - set(self.articles))} of {len(wanted)}: "
                         f"{sorted(wanted - set(self.articles))[:5]}", timeout)
