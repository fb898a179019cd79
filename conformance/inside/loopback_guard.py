"""An audit hook that refuses addresses and names past loopback.

Every interpreter that a suite starts imports this, so it imports nothing that would not be there anyway.
"""

import os
import sys

VARIABLE = "LOOPBACK_GUARD"  # names the file in which refusals are noted
SENDING = ("socket.connect", "socket.sendto", "socket.sendmsg")
FORWARD = ("socket.getaddrinfo", "socket.gethostbyname")  # a number then needs no name server
REVERSE = ("socket.gethostbyaddr", "socket.getnameinfo")
EVENTS = frozenset(SENDING + FORWARD + REVERSE)


def is_local(host, *, any_number):
    import ipaddress

    try:
        address = ipaddress.ip_address(host.partition("%")[0])
    except ValueError:
        return host.lower() in ("", "localhost")
    address = getattr(address, "ipv4_mapped", None) or address
    return any_number or address.is_loopback or address.is_unspecified


def host_of(event, args):
    if event in SENDING:
        host = args[1][0] if isinstance(args[1], tuple) and args[1] else None
    else:
        host = args[0][0] if event == "socket.getnameinfo" else args[0]
    return host.decode("latin-1") if isinstance(host, bytes | bytearray) else host


def hold_to_loopback(event, args):
    if event not in EVENTS:
        return
    host = host_of(event, args)
    if not isinstance(host, str) or is_local(host, any_number=event in FORWARD):
        return
    import errno
    import socket

    if path := os.environ.get(VARIABLE):
        with open(path, "a", encoding="ascii") as refusals:
            print(event, ascii(host), file=refusals)
    if event in SENDING:
        raise OSError(errno.ENETUNREACH, "the tests are held to loopback")
    raise socket.gaierror(socket.EAI_NONAME, "the tests are held to loopback")


def install():
    sys.addaudithook(hold_to_loopback)


def inherit():
    """Called as an interpreter starts, perhaps twice. pip uses the same environment, without the variable."""
    global inherited
    if VARIABLE in os.environ and not inherited:
        inherited = True
        install()


inherited = False
