"""Articles, in native and in wire format."""

import email.utils
import itertools
import os

_numbers = itertools.count(1)


def new_ids(count: int) -> list[str]:
    return [f"<{next(_numbers)}.{os.getpid()}@outfeed.test>" for _ in range(count)]


def article(message_id: str, body: bytes = b"Hello.\n", headers: str = "",
            group: str = "test.one") -> bytes:
    """In native format."""
    return (f"Path: poster.test!not-for-mail\nFrom: Poster <poster@outfeed.test>\n"
            f"Newsgroups: {group}\nSubject: A test\nDate: {email.utils.formatdate()}\n"
            f"Message-ID: {message_id}\n{headers}\n").encode() + body


def to_wire(native: bytes) -> bytes:
    return native.replace(b"\n.", b"\n..").replace(b"\n", b"\r\n") + b".\r\n"
