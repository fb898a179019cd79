"""A call that is waiting keeps its file when `dup2` gives its descriptor another."""

import os
import socket

import pytest
from parking import cancel, parked, receive_exactly
from support import PATIENCE, wait_until_blocked
from transfers import MUCH, each_receiver
from treadle.compat.stdlib import renumbering


@each_receiver
@pytest.mark.parametrize("inheritable", [True, False])
def test_a_reader_keeps_its_file_through_dup2_and_later_ones_get_the_new_file(carriers, pair, receive, inheritable):
    (near, far), (other, others_peer) = pair, socket.socketpair()
    with other, others_peer:
        other.settimeout(near.gettimeout())
        reader = parked(lambda: [receive(near), receive(near)])
        os.dup2(other.fileno(), near.fileno(), inheritable)
        assert os.get_inheritable(near.fileno()) == inheritable
        far.sendall(b"first")
        assert far.recv(1) == b""  # the old file is closed as soon as the call has finished with it
        wait_until_blocked(reader)
        others_peer.sendall(b"later")
        assert reader.join(PATIENCE) == [b"first", b"later"]


def test_a_sender_keeps_its_file_through_dup2(carriers, pair):
    near, far = pair
    sender = parked(near.send if near.gettimeout() is None else near.sendall, MUCH)
    with open(os.devnull, "wb") as null:
        os.dup2(null.fileno(), near.fileno())
    assert receive_exactly(far, len(MUCH)) == MUCH
    assert far.recv(1) == b""
    sender.join(PATIENCE)


def test_a_socket_waits_for_the_file_that_dup2_gave_it_in_place_of_a_disk_file(carriers, pair, download):
    near, (other, others_peer) = pair[0], socket.socketpair()
    with other, others_peer:
        cancel(parked(near.recv, 9))
        os.dup2(download.fileno(), near.fileno())
        os.dup2(other.fileno(), near.fileno())
        reader = parked(near.recv, 9)
        others_peer.sendall(b"new")
        assert reader.join(PATIENCE) == b"new"


def test_a_reader_keeps_its_file_when_two_dup2s_cross(carriers, pipe, monkeypatch):
    def duplicate_and_be_overtaken(*args):
        monkeypatch.undo()
        spare = renumbering._fcntl(*args)
        os.dup2(near.fileno(), pipe[0])
        readers.append(parked(os.read, pipe[0], 9))
        return spare

    readers, (near, far) = [], socket.socketpair()
    with near, far, open(os.devnull, "rb") as null:
        monkeypatch.setattr(renumbering, "_fcntl", duplicate_and_be_overtaken)
        os.dup2(null.fileno(), pipe[0])
        far.send(b"kept")
        assert (readers[0].join(PATIENCE), os.read(pipe[0], 9)) == (b"kept", b"")


def test_a_dup2_that_fails_changes_nothing(carriers, pair):
    near, far = pair
    reader = parked(near.recv, 9)
    with pytest.raises(OSError, match="Bad file"):
        os.dup2(2**30, near.fileno())
    far.sendall(b"still")
    assert reader.join(PATIENCE) == b"still"
