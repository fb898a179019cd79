"""Scenarios for channels and select."""

from __future__ import annotations

from contextlib import suppress

from ...runtime.sched.waiting import sleep
from ...runtime.threads.thread import spawn
from ...sync import Channel, ChannelClosed, select
from ..load import Load, Worker
from .books import Receipts, half, reconcile


def stress_channel(load: Load, threads: int = 32) -> None:
    """Through time-outs and a racing close, a channel delivers exactly what was sent, in order."""
    me = load.worker()
    senders = [load.worker(index) for index in range(half(threads))]
    receivers = [load.worker(index) for index in range(half(threads))]
    for _ in me.rounds():
        channel = Channel(me.random.choice((0, 1, 8)))
        sending = [spawn(_send_until_closed, sender, channel) for sender in senders]
        receiving = [spawn(_receive_until_closed, receiver, channel) for receiver in receivers]
        sleep(me.moment() * 100)
        channel.close()
        reconcile(load.join(sending), load.join(receiving))


def _send_until_closed(me: Worker, channel: Channel) -> Receipts:
    sent = Receipts()
    with suppress(ChannelClosed):
        while True:
            with suppress(TimeoutError):
                item = (me.index, sent.count)
                channel.send(item, timeout=me.random.choice((None, me.moment(), 0)))
                sent.add(item)
            me.jitter()
    return sent


def _receive_until_closed(me: Worker, channel: Channel) -> Receipts:
    received = Receipts()
    with suppress(ChannelClosed):
        while True:
            with suppress(TimeoutError):
                received.add(channel.receive(timeout=me.random.choice((None, me.moment(), 0))))
                me.count()
            me.jitter()
    return received


def stress_select(load: Load, threads: int = 32) -> None:
    """With select on both ends of several channels, exactly one case happens each time."""
    channels = [Channel(capacity) for capacity in (0, 0, 1, 4)]

    def send(me: Worker) -> Receipts:
        sent = Receipts()
        for number in me.rounds():
            # Order holds only within a channel, so each pair of sender and channel counts as a sender.
            items = [(me.index * len(channels) + lane, number) for lane in range(len(channels))]
            cases = [channel.sending(item) for channel, item in zip(channels, items, strict=True)]
            with suppress(TimeoutError):
                index, _ = select(*cases, timeout=me.random.choice((None, me.moment(), 0)))
                sent.add(items[index])
            me.jitter()
        return sent

    def receive(me: Worker) -> Receipts:
        received = Receipts()
        with suppress(ChannelClosed):
            while True:
                cases = [channel.receiving() for channel in channels]
                with suppress(TimeoutError):
                    received.add(select(*cases, timeout=me.random.choice((None, me.moment(), 0)))[1])
                me.jitter()
        for channel in channels:
            for item in channel:
                received.add(item)
        return received

    receivers = load.start(receive, half(threads))
    sent = load.run(send, half(threads))
    for channel in channels:
        channel.close()
    reconcile(sent, load.join(receivers))
