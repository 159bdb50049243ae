import tracemalloc

from hypothesis import given
from hypothesis import strategies as st

from gmac_core.mqtt.backlog import Backlog
from gmac_core.mqtt.cursor import MAX_REWINDS, Cursor
from gmac_core.mqtt.topics import Topics
from support.bridging import packets


def acknowledge(cursor, count, now):
    for _ in range(count):
        cursor.sent += 1
        cursor.acknowledge(cursor.sent, now)


def test_a_packet_is_safe_once_the_broker_has_outlived_the_margin():
    cursor = Cursor(30)
    acknowledge(cursor, 5, now=100)
    acknowledge(cursor, 5, now=120)
    cursor.confirm(129)
    assert cursor.safe == 0
    cursor.confirm(131)
    assert (cursor.rewind(), cursor.sent, cursor.furthest) == (0, 5, 10)
    cursor.confirm(1000)  # another connection says nothing of the last one's packets
    assert cursor.safe == 5


def test_an_acknowledgement_out_of_turn_does_not_vouch_for_earlier_packets():
    cursor = Cursor(0)
    assert (cursor.acknowledge(2, 0), cursor.safe) == (0, 0)
    assert (cursor.acknowledge(1, 0), cursor.safe) == (2, 2)


def test_a_link_that_never_lasts_for_the_margin_still_makes_headway():
    cursor, given_up = Cursor(30), []
    for _ in range(2 * MAX_REWINDS + 2):
        acknowledge(cursor, 100, now=0)
        given_up.append(cursor.rewind())
    assert given_up == 2 * ([0] * MAX_REWINDS + [100])
    assert cursor.sent == 200


def test_only_packets_that_were_never_acknowledged_count_as_lost():
    cursor = Cursor(30, safe=10, furthest=20)
    assert [cursor.skip(15), cursor.skip(26), cursor.skip(26)] == [0, 6, 0]


@given(st.lists(st.tuples(st.integers(0, 4), st.floats(0, 8), st.booleans()), max_size=40))
def test_a_broker_that_saves_within_the_margin_holds_every_safe_packet(steps):
    cursor, now, taken = Cursor(10), 0.0, {}
    for count, pause, crashes in steps:
        now += pause
        taken |= {n: taken.get(n, now) for n in range(cursor.sent + 1, cursor.sent + count + 1)}
        acknowledge(cursor, count, now)
        cursor.confirm(now)
        if crashes:
            taken = {n: when for n, when in taken.items() if when <= now - 10}
            if cursor.rewind():
                return
        assert taken.keys() >= set(range(1, cursor.safe + 1))


def test_the_backlog_takes_no_more_memory_than_it_is_given():
    backlog, topics, reports = Backlog(0, megabytes=0.5), Topics(), packets(0, 3000)
    expected = [topics.message(packet) for packet in reports]
    tracemalloc.start()
    try:
        for packet in reports:
            backlog.add(topics.message(packet))
        used = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert 0.3e6 < used < 0.5e6
    first, messages = backlog.read(3000)
    assert messages == expected[first - 1 :]
