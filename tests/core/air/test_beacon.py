"""The beacon against docs/spec/beacon.md, which the plain code here follows step by step."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmac_core import Network
from gmac_core.air.beacon import Beacon
from gmac_core.air.period import PeriodLayout, beacon_duty
from gmac_core.impairments.capture import Capture
from support.generator import word

NETWORK = Network(channel="radio")
FRAME = 0x01020304
VECTOR = "6f22ce2c56c918b1b8c67cb889486b08529a21db38cd00f92b59947994888eb0f89e5075"


def specified_bits(seed, length, frame, index=0):
    key, crc = word(word(seed, 4), index), 0xFFFF
    for place in range(31, -1, -1):
        crc = (crc << 1 ^ 0x1021 * (crc >> 15 ^ frame >> place & 1)) & 0xFFFF
    bits = [word(key, t) >> 63 for t in range(length)]
    for pair in range(length // 2):
        data = (frame << 16 | crc) >> 47 - pair % 48 & 1
        bits[2 * pair + (word(key, length + pair) >> 63)] ^= data
    return bits


def bits_of(chips):
    signs = chips * (-1j) ** (np.arange(len(chips)) % 4)
    assert np.array_equal(np.abs(signs.real), np.ones(len(chips)))
    return (signs.real < 0).astype(int).tolist()


def test_the_test_vector_holds_and_is_in_the_specification():
    assert np.packbits(bits_of(Beacon(NETWORK).chips(FRAME))).tobytes().hex() == VECTOR
    assert VECTOR in (Path(__file__).parents[3] / "docs" / "spec" / "beacon.md").read_text(
        encoding="utf-8"
    )


@given(st.integers(0, 2**63 - 1), st.integers(0, 2**32 - 1), st.sampled_from([None, 0, 255]))
def test_chips_follow_the_specification_and_carry_their_number(seed, frame, device):
    beacon = Beacon(dataclasses.replace(NETWORK, seed=seed, channel_uses=4000), device)
    index = 0 if device is None else 1 + device
    assert bits_of(beacon.chips(frame)) == specified_bits(seed, 384, frame, index)
    assert beacon.read(beacon.chips(frame)) == frame


def test_a_wrong_bit_fails_the_checksum():
    beacon = Beacon(NETWORK)
    chips = beacon.chips(FRAME)
    chips[np.flatnonzero(beacon.pilots == 0)[5::48]] *= -1
    assert beacon.read(chips) is None


@pytest.mark.parametrize(
    ("uses", "beacon", "period"), [(64, 288, 368), (3072, 288, 1872), (3074, 384, 1969)]
)
def test_the_layout_is_as_specified(uses, beacon, period):
    layout = PeriodLayout.of(dataclasses.replace(NETWORK, channel_uses=uses))
    assert (layout.beacon, layout.period, layout.uplink_start) == (beacon, period, beacon + 36)


def periods_with_power(network, first_frame, count):
    samples = Capture(network, 250e3, first_frame=first_frame).feed(np.zeros((count, 2048)))
    return (first_frame + np.flatnonzero(samples.reshape(count, -1).any(axis=1))).tolist()


@given(st.integers(1, 64), st.sampled_from([0, 2**32 - 5, 2**33 - 5]), st.integers(0, 4))
def test_a_beacon_is_sent_where_the_interval_divides_the_low_32_bits(interval, base, more):
    network, first = dataclasses.replace(NETWORK, beacon_interval=interval), base + more
    expected = [f for f in range(first, first + 10) if (f & 0xFFFFFFFF) % interval == 0]
    assert periods_with_power(network, first, 10) == expected


def test_the_gap_before_the_wrap_is_as_in_the_specification():
    network = dataclasses.replace(NETWORK, beacon_interval=7)
    frames = [frame % 2**32 for frame in periods_with_power(network, 2**32 - 12, 20)]
    assert frames == [4294967285, 4294967292, 0, 7]


@pytest.mark.parametrize("interval", [1, 4])
def test_the_duty_cycle_is_the_share_of_samples_that_hold_the_beacon(interval):
    network = dataclasses.replace(NETWORK, beacon_interval=interval)
    samples = Capture(network, 500e3, beacon_amplitude=1).feed(np.zeros((8, 2048)))
    assert np.mean(np.abs(samples) > 0.3) == pytest.approx(beacon_duty(network), rel=0.02)
