import os
import socket
from contextlib import ExitStack

import pytest
import treadle
from parking import cancel, descriptors_for, parked, receive_exactly
from support import PATIENCE, os_thread_count, wait_until, wait_until_blocked
from transfers import MUCH


def test_sendfile_parks_and_can_be_cancelled(carriers, pair, download):
    near, far = pair
    sender = parked(near.sendfile, download, 7)
    assert os.get_blocking(near.fileno()) == (near.gettimeout() is None)
    assert receive_exactly(far, len(MUCH) - 7) == MUCH[7:]
    assert (sender.join(PATIENCE), download.tell()) == (len(MUCH) - 7, len(MUCH))
    cancel(parked(near.sendfile, download))


def test_os_sendfile_keeps_to_its_count_and_moves_the_position_only_without_an_offset(carriers, download):
    near, far = socket.socketpair()
    with near, far:
        for offset, position in ((5, 0), (None, 900_000)):
            sender = parked(os.sendfile, near.fileno(), download.fileno(), offset, 900_000)
            assert receive_exactly(far, 900_000) == MUCH[offset:][:900_000]
            assert (sender.join(PATIENCE), os.lseek(download.fileno(), 0, os.SEEK_CUR)) == (900_000, position)
        assert os.sendfile(out_fd=near.fileno(), in_fd=download.fileno(), offset=len(MUCH) - 3, count=9) == 3
        with pytest.raises(OSError, match="Invalid argument"):
            os.sendfile(near.fileno(), download.fileno(), -1, 9)


def test_os_sendfile_parks_at_a_full_pipe(carriers, pipe, download):
    room = os.sendfile(pipe[1], download.fileno(), None, len(MUCH))
    cancel(parked(os.sendfile, pipe[1], download.fileno(), None, 9))
    sender = parked(os.sendfile, pipe[1], download.fileno(), None, 9)
    assert os.read(pipe[0], room) == MUCH[:room]
    assert (sender.join(PATIENCE), os.read(pipe[0], 99)) == (9, MUCH[room : room + 9])


def test_stalled_downloads_cost_no_os_threads(download):
    def main(stack):
        pairs = [[stack.enter_context(end) for end in socket.socketpair()] for _ in range(600)]
        for near, _ in pairs:
            near.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        senders = [treadle.spawn(near.sendfile, download) for near, _ in pairs]
        wait_until_blocked(*senders)
        wait_until(lambda: os_thread_count() < 20)  # a spare may have covered a slow read of the disk
        for sender in senders:
            cancel(sender)

    with descriptors_for(1300), ExitStack() as stack:
        treadle.run(lambda: main(stack), carriers=2)
