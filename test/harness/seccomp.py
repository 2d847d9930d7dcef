"""What an old container's filter does to the calls that it does not know."""

import ctypes
import errno
import platform
import struct

NEW_CALLS = {"x86_64": (316, 332), "aarch64": (276, 291)}  # renameat2 and statx
PR_SET_SECCOMP, PR_SET_NO_NEW_PRIVS, MODE_FILTER = 22, 38, 2
LOAD_NUMBER, JUMP_IF_EQUAL, RETURN = 0x20, 0x15, 0x06
ALLOW, FAIL = 0x7FFF0000, 0x00050000


def forbid_new_calls() -> None:
    """For this process and those that it starts."""
    first, second = NEW_CALLS[platform.machine()]
    steps = [(LOAD_NUMBER, 0, 0, 0), (JUMP_IF_EQUAL, 2, 0, first), (JUMP_IF_EQUAL, 1, 0, second),
             (RETURN, 0, 0, ALLOW), (RETURN, 0, 0, FAIL | errno.EPERM)]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    program = struct.pack("HP", len(steps), ctypes.addressof(code))
    libc = ctypes.CDLL(None)
    assert libc.prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0
    assert libc.prctl(PR_SET_SECCOMP, MODE_FILTER, program) == 0
