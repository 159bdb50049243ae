import dataclasses
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gmac_core import InputError, theory
from gmac_core.simulation import Point, simulate
from gmac_core.theory.design import predicted_error_rates
from gmac_core.theory.evolution import levels_of
from gmac_core.units import from_db, to_db
from support.marks import long

RADIO = {"channel": "radio"}
SPORADIC = {"activity": "sporadic"}


def measure(network, ebn0_db, frames, **setting):
    return simulate(Point(network, ebn0_db, frames=frames, errors=0, **setting), threads=1)[0]


@pytest.mark.parametrize(("ebn0_db", "rate"), [(4, 1.0), (6, 1.38), (8, 1.72), (10, 2.05)])
def test_designs_reach_their_rates_and_stay_under_the_large_system_limit(ebn0_db, rate):
    network = theory.design_network(devices=256, bits=8, ebn0_db=ebn0_db, error_rate=1.5e-3)
    limit = theory.max_rate("bs-amp", 8, ebn0_db, power_profile=network.power_profile)
    assert rate <= network.rate < limit < theory.converse_rate(8, ebn0_db)


def interval(network, ebn0_db, frames, **setting):
    """Return bounds on the real decoder's error rate. Each has a confidence of 99.5%."""
    return measure(network, ebn0_db, frames, **setting).counts.interval(0.99)


def shortened(network, percent):
    uses = 2 * round(network.channel_uses * (1 - percent / 100) / 2)
    return dataclasses.replace(network, channel_uses=uses)


# With fewer senders the error rate changes more slowly with the length, so the designer's factor
# of 2 for failed frames takes a larger share of the frame.
@pytest.mark.parametrize(
    ("devices", "ebn0_db", "target", "frames", "percent", "keys", "setting"),
    [
        long(256, 10, 1e-2, 2000, 6, {}, {}),
        (64, 8, 1e-2, 4000, 9, {}, {}),
        long(256, 8, 6e-2, 4500, 6, SPORADIC | {"max_spread_db": 0}, {"active": 0.5}),
        long(64, 10, 3e-2, 600, 12, RADIO, {"max_delay": 0.5}),
        long(128, 10, 3e-2, 600, 12, RADIO | SPORADIC, {"active": 0.5, "power_error_db": 2}),
    ],
)
def test_a_design_meets_its_target_and_a_slightly_shorter_frame_does_not(
    devices, ebn0_db, target, frames, percent, keys, setting
):
    network = theory.design_network(devices, 8, ebn0_db, target, **keys, **setting)
    assert interval(network, ebn0_db, frames, **setting)[1] < target
    assert interval(shortened(network, percent), ebn0_db, frames // 3, **setting)[0] > target


@pytest.mark.parametrize(("devices", "target"), [(8, 3e-3), (64, 1.5e-3)])
@pytest.mark.long
def test_small_networks_at_low_targets_come_within_a_factor_of_2_of_the_prediction(devices, target):
    network = theory.design_network(devices, 8, 8, target)
    predicted = np.average(predicted_error_rates(network, 8), weights=levels_of(network)[0])
    low, high = interval(network, 8, 15_000)
    assert low < min(2 * predicted, target)
    assert high > predicted / 2


@pytest.mark.long
def test_every_level_holds_the_weakest_to_the_target():
    def weakest(every_level):
        network = theory.design_network(1024, 8, 8, 1e-2, every_level=every_level)
        return measure(network, 8, 100).levels[0].error_rate, network.channel_uses

    (held, longer), (free, shorter) = weakest(True), weakest(False)
    assert held < 1e-2 < free
    assert longer > shorter


def test_the_margin_shrinks_as_the_network_grows():
    sizes = 16, 256, 4096, 65_536
    rates = [theory.design_network(size, 8, 6, max_spread_db=0).rate for size in sizes]
    assert rates == sorted(rates)
    assert 0.97 < rates[-1] / theory.max_rate("bs-amp", 8, 6) < 1


@pytest.mark.long
def test_harder_requests_take_longer_frames():
    def length(**request):
        return theory.design_network(**request).channel_uses

    assert length(error_rate=1e-2) < length() < length(error_rate=1e-5)
    assert length(**SPORADIC) < length(**SPORADIC, active=0.5) < length() < length(**RADIO)
    assert length(**RADIO, power_error_db=0) < length(**RADIO) < length(**RADIO, max_delay=0.5)


def test_other_keys_pass_into_the_network():
    keys = {"seed": 7, "codebook": "constant-envelope", "chip_rate": 1e6, "false_alarm": 1e-4}
    assert keys.items() <= dataclasses.asdict(theory.design_network(**keys)).items()


@settings(max_examples=10)
@given(
    devices=st.integers(1, 3000),
    bits=st.integers(1, 12),
    ebn0_db=st.floats(-5, 40),
    exponent=st.floats(1, 9),
    spread=st.floats(0, 9),
    keys=st.sampled_from([{}, SPORADIC, RADIO]),
)
@pytest.mark.long
def test_any_request_gives_a_design_within_the_limits_of_theory_or_a_reason(
    devices, bits, ebn0_db, exponent, spread, keys
):
    target = 10**-exponent
    try:
        network = theory.design_network(
            devices, bits, ebn0_db, target, max_spread_db=spread, **keys
        )
    except InputError as error:
        assert "is out of reach" in str(error)  # noqa: PT017 (either outcome is right)
        return
    counts, levels = np.transpose(network.power_profile or [(devices, 0)])
    assert list(levels) == sorted(set(levels))
    assert levels[-1] <= spread + 1e-9
    assert network.channel_uses % 2 == 0
    # Neither limit uses the designer's fitted model, and no finite network passes them.
    each_db = ebn0_db + levels - to_db(np.average(from_db(levels), weights=counts))
    alone = [theory.single_device_error_rate(bits, level) for level in each_db]
    assert np.average(alone, weights=counts) < target
    if keys != SPORADIC:
        profile = network.power_profile
        limit = theory.max_rate("bs-amp", bits, ebn0_db, target, power_profile=profile)
        assert network.rate < limit


@pytest.mark.parametrize("keys", [{}, long(RADIO), long(RADIO | SPORADIC), {"devices": 2}])
def test_an_impossible_request_names_an_ebn0_that_works(keys):
    with pytest.raises(InputError, match="even one device alone") as refusal:
        theory.design_network(ebn0_db=3, **keys)
    advised = float(re.search(r"use ([\d.]+) dB", str(refusal.value))[1])
    assert theory.design_network(ebn0_db=advised, **keys).rate > 0
    with pytest.raises(InputError, match="out of reach"):
        theory.design_network(ebn0_db=advised - 0.5, **keys)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"devices": 0}, "devices = 0"),
        ({"ebn0_db": 41}, "ebn0_db = 41"),
        ({"ebn0_db": -1e9}, "ebn0_db = -1"),
        ({"error_rate": 0.5}, "error_rate = 0.5"),
        ({"max_spread_db": -1}, "max_spread_db = -1"),
        ({"active": 0.1}, 'needs activity = "sporadic"'),
        ({"active": 0, **SPORADIC}, "active = 0"),
        ({"max_delay": 0.2}, 'needs channel = "radio"'),
        ({"max_delay": 0.8, **RADIO}, "max_delay = 0.8"),
        ({"max_spread_db": 12, **RADIO}, "max_spread_db = 12"),
        ({"channel_uses": 2048}, "the design chooses"),
        ({"chanel": "radio"}, "did you mean 'channel'"),
        ({"devices": 16_384, "codebook": "iid"}, "memory limit"),
    ],
)
def test_a_bad_request_is_named(request_, message):
    with pytest.raises(InputError, match=message):
        theory.design_network(**request_)
