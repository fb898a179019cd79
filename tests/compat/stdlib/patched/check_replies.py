"""A read that follows a write may wait without trying first. It must not when something is there to be read."""

import select
import socket

import pytest
import treadle
from parking import cancel
from support import PATIENCE


def converse(near, far, last_reply):
    """Exchanges messages, so that `near` has the habit. Its last read waits for `last_reply`."""
    for reply in [lambda: far.send(b"pong")] * 5 + [last_reply]:
        treadle.spawn(reply)
        assert near.recv(99) == b"pong"
        near.send(b"ping")
        assert far.recv(99) == b"ping"


def without_a_switch(call, *args):
    with treadle.no_preempt():
        before = treadle.stats().switches
        result = call(*args)
        assert treadle.stats().switches == before
    return result


def run(main):
    treadle.run(main, carriers=1, max_carriers=1)


def test_a_reply_is_waited_for_without_a_try(pair):
    def waits():
        converse(near, far, lambda: far.send(b"pong"))
        far.send(b"early")  # the poller has yet to hear of it
        before = treadle.stats().switches
        assert near.recv(99) == b"early"
        return treadle.stats().switches > before

    near, far = pair
    run(lambda: any(waits() for _ in range(100)) or pytest.fail("every read was tried first"))


def test_an_end_that_came_with_the_last_data_is_seen_at_once(pair):
    def main():
        converse(near, far, lambda: (far.send(b"pong"), far.shutdown(socket.SHUT_WR)))
        assert without_a_switch(near.recv, 99) == b""

    near, far = pair
    run(main)


def test_data_that_select_has_reported_is_read_at_once(pair):
    def main():
        converse(near, far, lambda: far.send(b"pong"))
        treadle.spawn(far.send, b"more")
        assert select.select([near], [], [], PATIENCE)[0] == [near]
        assert without_a_switch(near.recv, 99) == b"more"

    near, far = pair
    run(main)


def test_what_a_full_buffer_left_is_read_at_once(pair):
    def main():
        converse(near, far, lambda: far.send(b"pong"))
        treadle.spawn(far.send, b"abcd")
        assert near.recv(2) == b"ab"
        near.send(b"ping")
        assert without_a_switch(near.recv, 99) == b"cd"

    near, far = pair
    run(main)


def test_data_behind_a_passed_descriptor_still_arrives(pair):
    """The kernel ends a read there, so a short one has not emptied the socket."""

    def main():
        converse(near, far, lambda: (socket.send_fds(far, [b"pong"], [0]), far.send(b"more")))
        assert near.recv(99) == b"more"

    near, far = pair
    run(main)


def test_such_a_wait_obeys_a_time_out_and_a_cancellation(pair):
    def read():
        converse(near, far, lambda: far.send(b"pong"))
        has_habit.set()
        near.recv(99)

    def main():
        reader = treadle.spawn(read)
        has_habit.wait(PATIENCE)
        cancel(reader)
        converse(near, far, lambda: far.send(b"pong"))
        near.settimeout(0.001)
        with pytest.raises(TimeoutError):
            near.recv(99)

    (near, far), has_habit = pair, treadle.Event()
    run(main)
