"""The merge of partitions by time, against plain Python."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_lsh.worker.input import time_merge
from stream_lsh.worker.input.time_merge import ARRIVAL, LOOKAHEAD, TimeMerge, turns_of

NOW, ROOMY = 10**12, 10**9
REACH, WITNESSES = 3, 4


def plain_turn(messages):
    """Of the first of these (time, sent) pairs."""

    def dated(place):
        times = [time for time, sent in messages[place : place + REACH + 1] if time < sent]
        return min([*messages[place], *times[:1]])

    own, *witnesses = map(dated, range(min(len(messages), WITNESSES + 1)))
    leads = [sum(1 if each < own else -1 for each in witnesses[:count]) for count in range(len(witnesses) + 1)]
    return min(witnesses) if max(leads) >= 2 else own


def plain_merge(partitions):
    queues, order = [list(each) for each in partitions], []
    while heads := [
        (plain_turn(queue), max(queue[0]), order.count(number), number) for number, queue in enumerate(queues) if queue
    ]:
        order.append(number := min(heads)[-1])
        del queues[number][0]
    return order


def add(merge, number, messages, size=1, offset=0):
    arrivals = np.zeros(len(messages), ARRIVAL)
    arrivals["time"], arrivals["sent"] = np.array(messages, np.int64).reshape(-1, 2).T
    arrivals["size"], arrivals["offset"] = size, offset + np.arange(len(messages))
    merge.add(("t", number), arrivals)


def take(merge, behind=(), most=ROOMY, most_bytes=ROOMY, lookahead_bytes=ROOMY):
    """The partition of each message that goes."""
    places = merge.take([("t", number) for number in behind], most, most_bytes, lookahead_bytes)
    merged = sorted((place, number) for (_, number), some in places.items() for place in some)
    assert [place for place, _ in merged] == list(range(len(merged))) and len(merged) <= most
    return [number for _, number in merged]


def dated(times):
    return [(time, NOW) for time in times]


messages = st.tuples(st.integers(0, 12), st.integers(8, 14))


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.lists(messages, max_size=25), min_size=1, max_size=4), st.randoms(use_true_random=True))
def test_the_order_is_the_plain_one_however_messages_come_and_whenever_the_merge_is_lost(partitions, random):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (("UNDATED_REACH", REACH), ("WITNESSES", WITNESSES), ("LOOKAHEAD", REACH + WITNESSES)):
            patch.setattr(time_merge, name, value)
        merge, read, order, numbers = TimeMerge(), [0] * len(partitions), [], range(len(partitions))
        while len(order) < sum(map(len, partitions)):
            if random.random() < 0.03:
                merge, read = TimeMerge(), [order.count(number) for number in numbers]
            number = random.choice(numbers)
            add(merge, number, part := partitions[number][read[number] :][: random.randint(0, 8)], offset=read[number])
            read[number] += len(part)
            behind = [each for each in numbers if read[each] < len(partitions[each])]
            is_free = all(read[each] - order.count(each) > REACH + WITNESSES for each in behind)
            went = take(merge, behind, most=random.randint(1, 20), most_bytes=random.randint(1, 20))
            assert bool(went) == (is_free and sum(read) > len(order))
            order += went
    assert order == plain_merge(partitions)


def test_a_partition_without_a_backlog_is_not_waited_for():
    add(merge := TimeMerge(), 0, dated([5]))
    assert take(merge, behind=[1]) == []
    assert take(merge) == [0]


def test_long_messages_go_before_the_whole_lookahead_has_come():
    add(merge := TimeMerge(), 0, dated(range(10)), size=100)
    assert take(merge, behind=[0], lookahead_bytes=1001) == []
    assert take(merge, behind=[0], lookahead_bytes=400) == [0] * 7


@pytest.mark.parametrize(
    ("odd", "count"),
    [(2 * NOW, 900), (NOW, 900), (NOW - 1, 16), (-5, 1)],
    ids=["future", "missing", "too late", "too early"],
)
def test_odd_times_do_not_move_the_messages_around_them(odd, count):
    usual = np.arange(2 * LOOKAHEAD)
    times = np.insert(usual, 50, [odd] * count)
    turns = turns_of(times, np.full(len(times), NOW))
    assert turns[times != odd].tolist() == usual.tolist()
    assert turns[times == odd].max() <= 50


def test_a_partition_that_is_all_dated_ahead_takes_its_turns_as_it_was_sent():
    merge = TimeMerge()
    add(merge, 0, [(2 * NOW, NOW + 2 * step) for step in range(3)])
    add(merge, 1, [(NOW + 2 * step + 1, NOW + 2 * step + 2) for step in range(3)])
    assert take(merge) == [0, 1] * 3
