"""`Channel` and `select`."""

import collections

import pytest
from staging import BRIEF, Actor, blocked, cancellation_pending, green, in_order, join_all, was_cancelled
from support import PATIENCE
from treadle import Channel, ChannelClosed, select

any_capacity = pytest.mark.parametrize("capacity", [0, 1, 3])


def full(capacity):
    channel = Channel(capacity)
    for item in range(capacity):
        channel.send(item, timeout=0)
    return channel


def drain(channel):
    channel.close()
    return list(channel)


class TestChannel:
    @any_capacity
    @green
    def test_it_holds_its_capacity_and_then_its_senders_in_order(self, capacity):
        channel = full(capacity)
        with pytest.raises(TimeoutError):
            channel.send("refused", timeout=BRIEF)
        senders = [blocked(channel.send, capacity + turn) for turn in range(3)]
        assert [channel.receive(timeout=0) for _ in range(capacity + 3)] == list(range(capacity + 3))
        join_all(senders)

    @any_capacity
    @in_order
    def test_an_item_goes_straight_to_the_most_urgent_then_oldest_receiver(self, capacity):
        channel = Channel(capacity)
        receivers = [blocked(channel.receive, priority=level) for level in (-2, -1, -2)]
        for item in "abc":
            channel.send(item, timeout=0)
        with pytest.raises(TimeoutError):
            channel.receive(timeout=0)
        assert join_all(receivers) == ["b", "a", "c"]

    @pytest.mark.parametrize("item", [None, False, (), StopIteration(), ChannelClosed()], ids=repr)
    @green
    def test_anything_is_an_item(self, item):
        channel = Channel()
        receiver = blocked(list, channel)
        channel.send(item)
        channel.close()
        assert receiver.join(PATIENCE) == [item]

    @any_capacity
    @green
    def test_close_refuses_senders_at_once_and_receivers_when_drained(self, capacity):
        channel = full(capacity)
        sender = blocked(channel.send, "never sent")
        channel.close()
        channel.close()
        with pytest.raises(ChannelClosed):
            sender.join(PATIENCE)
        assert [channel.receive() for _ in range(capacity)] == list(range(capacity))
        with pytest.raises(ChannelClosed):
            channel.send("late")
        with pytest.raises(ChannelClosed):
            channel.receive()

    @in_order
    def test_close_wakes_receivers_but_takes_back_nothing_delivered(self):
        channel = Channel()
        served, unserved = blocked(channel.receive), blocked(channel.receive)
        channel.send("item")
        channel.close()
        assert served.join() == "item"
        with pytest.raises(ChannelClosed):
            unserved.join()

    @any_capacity
    @in_order
    def test_a_cancelled_sender_has_not_sent(self, capacity):
        channel = full(capacity)
        sender = blocked(channel.send, "withdrawn")
        sender.cancel()
        assert [channel.receive() for _ in range(capacity)] == list(range(capacity))
        with pytest.raises(TimeoutError):
            channel.receive(timeout=0)
        assert was_cancelled(sender)

    @in_order
    def test_a_receiver_cancelled_after_delivery_still_gets_the_item(self):
        channel = Channel()
        receiver = blocked(lambda: (channel.receive(), cancellation_pending()))
        channel.send("item")
        receiver.cancel()
        assert receiver.join() == ("item", True)

    @any_capacity
    @green(quantum=0.0002)
    def test_many_to_many_keeps_every_item_and_each_senders_order(self, capacity, carriers):
        def produce(name):
            for number in range(40):
                channel.send((name, number))

        channel, kinds = Channel(capacity), ["green", "green", "os"]
        consumers = [Actor(kind, list, channel) for kind in kinds]
        for producer in [Actor(kind, produce, name) for name, kind in enumerate(kinds)]:
            producer.result()
        channel.close()
        shares = [consumer.result() for consumer in consumers]
        assert sorted(item for share in shares for item in share) == [(a, b) for a in range(3) for b in range(40)]
        for share in shares:
            assert sorted(share, key=lambda item: item[0]) == sorted(share)

    @pytest.mark.parametrize(("capacity", "error"), [(-1, ValueError), (1.5, TypeError), ("1", TypeError)])
    def test_a_bad_capacity_is_refused(self, capacity, error):
        with pytest.raises(error, match="capacity"):
            Channel(capacity)


class TestSelect:
    @green
    def test_it_takes_the_case_that_is_ready(self):
        quiet, roomy = Channel(), Channel(1)
        assert select(quiet.receiving(), quiet.sending(0), roomy.sending("item")) == (2, None)
        assert select(roomy.sending("extra"), roomy.receiving(), timeout=0) == (1, "item")

    @green
    def test_ready_cases_are_chosen_fairly_and_only_one_happens(self):
        first, last, quiet = Channel(900), Channel(900), Channel()
        cases = first.sending(0), *[quiet.receiving()] * 6, last.sending(0)
        chosen = collections.Counter(select(*cases)[0] for _ in range(900))
        assert chosen == {0: len(drain(first)), 7: len(drain(last))}
        assert min(chosen.values()) > 300  # ten standard deviations below a half

    @in_order
    def test_once_one_case_happens_the_others_are_withdrawn(self):
        first, second, out = Channel(), Channel(), Channel()
        selector = blocked(select, first.receiving(), second.receiving(), out.sending("withdrawn"))
        second.send("item")
        with pytest.raises(TimeoutError):
            select(first.sending("refused"), out.receiving(), timeout=0)
        assert selector.join() == (1, "item")

    @green
    def test_two_selects_meet(self):
        a, b = Channel(), Channel()
        other = blocked(select, a.receiving(), b.sending("item"))
        assert select(a.receiving(), b.receiving()) == (1, "item")
        assert other.join(PATIENCE) == (1, None)

    @green
    def test_it_does_not_meet_itself(self):
        channel = Channel()
        with pytest.raises(TimeoutError):
            select(channel.sending("item"), channel.receiving(), timeout=BRIEF)

    @green
    def test_one_channel_may_appear_twice(self):
        channel = Channel()
        selector = blocked(select, channel.sending("a"), channel.sending("b"))
        item = channel.receive()
        assert selector.join(PATIENCE) == ("ab".index(item), None)
        with pytest.raises(TimeoutError):
            channel.receive(timeout=0)

    @pytest.mark.parametrize("case", [Channel.receiving, lambda channel: channel.sending(0)], ids=["receive", "send"])
    @green
    def test_a_closed_case_raises_as_it_would_alone(self, case):
        quiet, closing = Channel(), Channel()
        selector = blocked(select, quiet.receiving(), case(closing))
        closing.close()
        with pytest.raises(ChannelClosed):
            selector.join(PATIENCE)
        with pytest.raises(ChannelClosed):
            select(quiet.receiving(), case(closing))

    @in_order
    def test_a_change_of_priority_moves_it_in_every_queue(self):
        a, b = Channel(), Channel()
        older = [blocked(a.receive), blocked(b.receive)]
        selector = blocked(select, a.receiving(), b.receiving())
        selector.priority = 1
        for channel, item in [(b, "first"), (b, "second"), (a, "third")]:
            channel.send(item)
        assert join_all([selector, *older]) == [(1, "first"), "third", "second"]

    @green
    def test_bad_cases_are_refused_before_any_happens(self):
        channel = Channel(1)
        with pytest.raises(TypeError, match="receiving"):
            select(channel.sending("item"), channel)
        with pytest.raises((TypeError, ValueError), match="case"):
            select()
        assert drain(channel) == []
