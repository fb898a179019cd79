"""The programs of the scaling jobs. Each takes a kit and a count, checks its result, and returns its operations.

Threads get their objects as arguments and count in local variables. They share only what the job says that they do.
"""

import socket
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from .kits import Kit, join_all
from .meters import compute

Send = Callable[[int], object]
Receive = Callable[[], int]

PAIRS = 100
WORK = 40  # steps of `compute`: about 2 µs
PIPELINES, RELAYS = 16, 3  # a pipeline has a source and a sink too
CAPACITY = 16
LONERS = 8
CHILDREN = 10
MESSAGE = b"treadle!" * 8


class WrongResult(Exception):
    """A program did not do the work that it was timed for."""


def expect(found: object, expected: object) -> None:
    if found != expected:
        raise WrongResult(f"expected {expected!r}, and found {found!r}")


def results(threads: list[Any]) -> list[Any]:
    return [thread.join() for thread in threads]


def play(mine: Any, theirs: Any, count: int, work: int) -> int:
    total = 0
    for _ in range(count):
        mine.acquire()
        if work:
            total += compute(work)
        theirs.release()
    return total


def pairs(kit: Kit, count: int, work: int = 0) -> int:
    courts = [(kit.semaphore(1), kit.semaphore(0)) for _ in range(PAIRS)]
    players = [kit.spawn(play, *sides, count, work) for court in courts for sides in (court, court[::-1])]
    expect(sum(results(players)), 2 * PAIRS * count * compute(work))
    expect({(ping.value, pong.value) for ping, pong in courts}, {(1, 0)})
    return 2 * PAIRS * count


def produce(send: Send, count: int) -> None:
    for number in range(count):
        send(number)


def relay(receive: Receive, send: Send, count: int) -> None:
    for _ in range(count):
        send(receive() + 1)


def consume(receive: Receive, count: int) -> int:
    total = 0
    for _ in range(count):
        total += receive()
    return total


def pipelines(kit: Kit, count: int) -> int:
    stages, sinks = [], []
    for _ in range(PIPELINES):
        send, receive = kit.channel(CAPACITY)
        stages.append(kit.spawn(produce, send, count))
        for _ in range(RELAYS):
            send, onward = kit.channel(CAPACITY)
            stages.append(kit.spawn(relay, receive, send, count))
            receive = onward
        sinks.append(kit.spawn(consume, receive, count))
    expect(set(results(sinks)), {count * (count - 1) // 2 + RELAYS * count})
    join_all(stages)
    return PIPELINES * (RELAYS + 1) * count


def one_channel(kit: Kit, count: int) -> int:
    send, receive = kit.channel(CAPACITY)
    ends = [(kit.spawn(produce, send, count), kit.spawn(consume, receive, count)) for _ in range(PAIRS)]
    expect(sum(consumer.join() for _, consumer in ends), PAIRS * count * (count - 1) // 2)
    join_all([producer for producer, _ in ends])
    return PAIRS * count


@dataclass(slots=True)
class Account:
    mutex: Any
    balance: int = 0


def deposit(account: Account, count: int) -> None:
    for _ in range(count):
        with account.mutex:
            account.balance += 1


def save_alone(kit: Kit, count: int) -> int:
    account = Account(kit.mutex())
    deposit(account, count)
    return account.balance


def own_mutexes(kit: Kit, count: int) -> int:
    expect(set(results([kit.spawn(save_alone, kit, count) for _ in range(LONERS)])), {count})
    return LONERS * count


def one_mutex(kit: Kit, count: int) -> int:
    account = Account(kit.mutex())
    join_all([kit.spawn(deposit, account, count) for _ in range(2 * PAIRS)])
    expect(account.balance, 2 * PAIRS * count)
    return account.balance


def double(number: int) -> int:
    return 2 * number


def raise_children(spawn: Callable[..., Any], count: int) -> int:
    total = 0
    for _ in range(count):
        for child in [spawn(double, number) for number in range(CHILDREN)]:
            total += child.join()
    return total


def spawners(kit: Kit, count: int) -> int:
    parents = [kit.spawn(raise_children, kit.spawn, count) for _ in range(LONERS)]
    expect(set(results(parents)), {count * CHILDREN * (CHILDREN - 1)})
    return LONERS * CHILDREN * count


def answer(connection: socket.socket) -> None:
    with connection:
        while data := connection.recv(4096):
            connection.sendall(data)


def ask(connection: socket.socket, count: int) -> int:
    intact = 0
    with connection:
        for _ in range(count):
            connection.sendall(MESSAGE)
            intact += connection.recv(4096) == MESSAGE
    return intact


def echo(kit: Kit, count: int) -> int:
    """The library's `patch` must have been called."""
    connections = [socket.socketpair() for _ in range(PAIRS)]
    ends = [(kit.spawn(answer, far), kit.spawn(ask, near, count)) for near, far in connections]
    expect({client.join() for _, client in ends}, {count})
    join_all([server for server, _ in ends])
    return PAIRS * count


WORKLOADS: dict[str, Callable[[Kit, int], int]] = {
    "pairs": pairs,
    "work": partial(pairs, work=WORK),
    "pipelines": pipelines,
    "own-mutex": own_mutexes,
    "spawn": spawners,
    "one-mutex": one_mutex,
    "one-channel": one_channel,
    "echo": echo,
}
