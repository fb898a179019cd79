"""A user's program, for the type checkers. Each line that ends in `# wrong` must be refused, and no other."""

import socket
from collections.abc import Iterator
from functools import partial
from typing import Any, assert_type

import treadle


def scale(text: str, times: int = 2) -> str:
    return text * times


def results() -> None:
    thread = treadle.spawn(scale, "a", 3, name="scale", priority=1, policy=treadle.Policy.RR, daemon=True)
    assert_type(thread, treadle.Thread[str])
    assert_type(thread.join(), str)
    assert_type(treadle.spawn(scale, "a").join(1.0), str)
    assert_type(treadle.spawn(partial(scale, times=3), "a").join(), str)
    assert_type(treadle.Thread(scale, ("a",)).join(), str)
    assert_type(treadle.run(scale, "a", carriers=2, quantum=None), str)
    with treadle.Group() as group:
        assert_type(group.spawn(len, "abc", bound=True), treadle.Thread[int])
    assert_type(treadle.Executor().submit(scale, "a").result(), str)
    treadle.spawn(scale, "a").join().bit_length()  # wrong


async def awaited(thread: treadle.Thread[int]) -> None:
    assert_type(await thread, int)


def arguments(group: treadle.Group) -> None:
    treadle.spawn(scale)  # wrong
    treadle.spawn(scale, 1)  # wrong
    treadle.spawn(scale, "a", 2, 3)  # wrong
    treadle.run(scale, b"a")  # wrong
    group.spawn(scale, "a", "b")  # wrong


def options(group: treadle.Group) -> None:
    treadle.spawn(scale, "a", priority="high")  # wrong
    treadle.spawn(scale, "a", times=3)  # wrong
    treadle.Thread(scale, carriers=2)  # wrong
    treadle.run(scale, "a", carriers=1.5)  # wrong
    treadle.run(scale, "a", priority=1)  # wrong
    group.spawn(scale, "a", policy="FIFO")  # wrong


def channels() -> None:
    numbers = treadle.Channel[int](4)
    numbers.send(1)
    assert_type(numbers.receive(), int)
    assert_type(list(numbers), list[int])
    items: Iterator[int] = numbers
    treadle.select(numbers.sending(next(items)), numbers.receiving())
    numbers.send("one")  # wrong
    numbers.sending(None)  # wrong


class Counter(treadle.Thread[int]):
    def run(self) -> int:
        return 1


def variance(thread: treadle.Thread[int], channel: treadle.Channel[int]) -> tuple[object, ...]:
    assert_type(Counter().join(), int)
    wider: treadle.Thread[object] = thread
    leaky: treadle.Channel[object] = channel  # wrong
    return wider, leaky


def without_parameters(thread: treadle.Thread, channel: treadle.Channel) -> None:
    """As a program that was written before these were generic."""
    assert_type(thread.join(), Any)
    assert_type(channel.receive(), Any)
    anything = treadle.Channel()
    anything.send(1)
    anything.send("one")


def fan_out(listener: socket.socket) -> None:
    with treadle.imap(scale, ["a"], limit=2, ordered=False) as texts:
        assert_type(texts, treadle.imap[str])
        assert_type(list(texts), list[str])
    with treadle.Group(limit=2) as group:
        for thread in treadle.as_completed([group.spawn(scale, "a")], 1.5):
            assert_type(thread.join(), str)
    treadle.imap(scale, [1])  # wrong
    treadle.as_completed(["a"])  # wrong
    treadle.Group(limit="2")  # wrong
    treadle.serve(lambda connection, address: connection.sendall(b"a"), listener, limit=2, grace=0.5)


def serving(listener: socket.socket) -> None:
    treadle.serve(scale, listener)  # wrong
