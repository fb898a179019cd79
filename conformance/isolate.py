"""`isolate.py COMMAND...`: runs a command where loopback is the only interface, and localhost the only name."""

import ctypes
import fcntl
import os
import socket
import struct
import sys
from pathlib import Path

CLONE_NEWNS, CLONE_NEWUSER, CLONE_NEWNET = 0x20000, 0x10000000, 0x40000000
MS_BIND, MS_REC, MS_PRIVATE = 0x1000, 0x4000, 0x40000
SIOCSIFFLAGS, IFF_UP = 0x8914, 1


def call(name, *arguments):
    if getattr(ctypes.CDLL(None, use_errno=True), name)(*arguments) != 0:
        raise OSError(ctypes.get_errno(), f"{name} failed")


def enter_namespaces():
    user, group = os.geteuid(), os.getegid()
    call("unshare", CLONE_NEWNET | CLONE_NEWNS | (CLONE_NEWUSER if user else 0))
    if user:
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"{user} {user} 1")
        Path("/proc/self/gid_map").write_text(f"{group} {group} 1")


def replace_names():
    """Where /etc/hosts has no ::1, libc would ask the machine's name server for localhost."""
    call("mount", None, b"/", None, ctypes.c_ulong(MS_REC | MS_PRIVATE), None)  # so that no other process sees this
    for ours in Path(__file__).with_name("etc").iterdir():
        if (theirs := Path("/etc", ours.name)).exists():
            call("mount", bytes(ours), bytes(theirs), None, ctypes.c_ulong(MS_BIND), None)


def bring_up_loopback():
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))


if __name__ == "__main__":
    enter_namespaces()
    replace_names()
    bring_up_loopback()
    os.execvp(sys.argv[1], sys.argv[1:])
