"""A slot outbox that seals its packets, and that is told of lost frames afterwards."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmac_core.device.credentials import CounterError, Credentials
from gmac_core.device.outbox import outbox_for
from gmac_core.device.radio import RadioDevice
from gmac_core.errors import InputError
from gmac_core.packets.coded.secure import MAX_COUNTER
from gmac_core.packets.sender import coded_format, segment
from support import air
from support.coded import CODED, SLOT

SECURE = dataclasses.replace(CODED, secure=True)
KEY = bytes(range(16))


@pytest.fixture
def opened(tmp_path):
    def open_file(network=SECURE, device=3, counter=0):
        Credentials.create(tmp_path / "device.toml", network, device, "", KEY, counter)
        return Credentials.load(tmp_path / "device.toml")

    return open_file


def sealed(payload, counter):
    return segment(SECURE, 3, payload, key=KEY, counter=counter).tolist()


def slots(outbox, count):
    rows = outbox.take(count * SLOT).reshape(count, SLOT).tolist()
    return [row for row in rows if row[0] >= 0]


def test_counters_rise_copies_are_alike_and_a_refused_payload_spends_no_counter(opened):
    outbox = outbox_for(SECURE, 3, packets=True, copies=2, credentials=opened(counter=7))
    outbox.put(b"a")
    with pytest.raises(InputError, match="payload length"):
        outbox.put(bytes(99))
    outbox.put(b"b")
    assert slots(outbox, 12) == [sealed(b"a", 7)] * 2 + [sealed(b"b", 8)] * 2


@pytest.mark.parametrize(("lost", "counters"), [(1, [1]), (2, [2, 3])])
def test_a_packet_that_is_sent_again_never_has_a_lower_counter_than_the_last(
    opened, lost, counters
):
    outbox = outbox_for(SECURE, 3, packets=True, credentials=opened())
    payloads = [b"a", b"b"]
    for payload in payloads:
        outbox.put(payload)
    outbox.take(2 * SLOT)
    outbox.take_back(lost * SLOT)
    assert slots(outbox, 3) == list(map(sealed, payloads[-lost:], counters))


def test_a_device_goes_on_sending_while_a_slow_disk_stores_the_next_counter(opened):
    network = dataclasses.replace(air.NETWORK, packet_bytes=4, packet_frames=SLOT, secure=True)
    credentials, sent = opened(network), []
    device = RadioDevice(
        network, 3, air.RATE, packets=True, credentials=credentials, lead=0.01, loop_delay=0.0
    )
    device.put(b"a")
    samples, next_counter = air.heard(air.beacons(SLOT, network)), credentials.next_counter

    def slowly():
        sent.extend(radio.submit(device.feed, samples).result(timeout=60))
        return next_counter()

    credentials.next_counter = slowly
    with ThreadPoolExecutor() as radio:
        device.put(b"b")
    assert sent[0].sent.message == segment(network, 3, b"a", key=KEY, counter=0)[0]
    assert device.waiting == 2


def test_a_counter_that_has_run_out_sends_nothing(opened):
    outbox = outbox_for(SECURE, 3, packets=True, credentials=opened(counter=MAX_COUNTER))
    outbox.put(b"a")
    with pytest.raises(CounterError, match="run out"):
        outbox.put(b"b")
    assert slots(outbox, 3) == [sealed(b"a", MAX_COUNTER)]


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        (None, "give the device_file"),
        ({"device": 2}, "is for device 2"),
        ({"network": dataclasses.replace(SECURE, seed=99)}, "seed = 99"),
    ],
)
def test_a_missing_or_foreign_device_file_is_refused(opened, keys, text):
    with pytest.raises(InputError, match=text):
        outbox_for(SECURE, 3, packets=True, credentials=keys and opened(**keys))


@given(st.lists(st.tuples(st.integers(1, 2 * SLOT), st.integers(0, 2 * SLOT)), max_size=6))
def test_every_packet_goes_out_decodably_and_in_order_whatever_is_taken_back(outages):
    outbox, payloads = outbox_for(CODED, 3, packets=True), [b"a", b"b", b"c"]
    for payload in payloads:
        outbox.put(payload)
    air, unconfirmed = [], []
    for frames, lost in [*outages, (5 * SLOT, 0)]:
        for _ in range(frames):
            air.append(outbox.take(1)[0])
            unconfirmed += [len(air) - 1] * int(air[-1] >= 0)
            outbox.confirm(len(unconfirmed))
        assert outbox.waiting >= bool(unconfirmed)
        outbox.take_back(min(lost, len(unconfirmed)))
        for frame in unconfirmed[len(unconfirmed) - min(lost, len(unconfirmed)) :]:
            air[frame] = -1
        unconfirmed.clear()
        outbox.confirm(0)
    arrived = [
        payload
        for start in range(0, len(air) - SLOT + 1, SLOT)
        for payload in payloads
        if coded_format(CODED).is_decodable(segment(CODED, 3, payload) == air[start : start + SLOT])
    ]
    assert (arrived, outbox.waiting) == (payloads, 0)
