import dataclasses
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gmac_core import InputError, theory
from gmac_core.simulation import Point, simulate
from gmac_core.theory.design import predicted_error_rates

RADIO = {"channel": "radio"}
SPORADIC = {"activity": "sporadic"}


def measure(network, ebn0_db, frames, **setting):
    return simulate(Point(network, ebn0_db, frames=frames, errors=0, **setting), threads=1)[0]


@pytest.mark.parametrize(("ebn0_db", "rate"), [(4, 1.0), (6, 1.38), (8, 1.72), (10, 2.05)])
def test_designs_reach_their_rates_and_stay_under_the_large_system_limit(ebn0_db, rate):
    network = theory.design_network(devices=256, bits=8, ebn0_db=ebn0_db, error_rate=1.5e-3)
    limit = theory.max_rate("bs-amp", 8, ebn0_db, power_profile=network.power_profile)
    assert rate <= network.rate < limit < theory.converse_rate(8, ebn0_db)


@pytest.mark.parametrize(
    ("devices", "ebn0_db", "target", "frames", "keys", "setting"),
    [
        (256, 10, 1e-2, 1500, {}, {}),
        (64, 8, 1.5e-3, 15_000, {}, {}),
        (8, 8, 3e-3, 8000, {}, {}),
        (256, 8, 1e-2, 2000, SPORADIC, {"active": 0.1}),
        (32, 6, 2e-2, 1000, RADIO, {"max_delay": 0.5}),
        (128, 10, 2e-2, 1000, RADIO | SPORADIC, {"active": 0.1, "power_error_db": 2}),
    ],
)
def test_a_design_meets_its_target_and_a_shorter_frame_does_not(
    devices, ebn0_db, target, frames, keys, setting
):
    network = theory.design_network(devices, 8, ebn0_db, target, **keys, **setting)
    assert measure(network, ebn0_db, frames, **setting).counts.error_rate < target
    shorter = dataclasses.replace(network, channel_uses=2 * round(0.38 * network.channel_uses))
    assert measure(shorter, ebn0_db, 500, **setting).counts.error_rate > target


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
def test_any_request_gives_a_sound_design_or_a_reason(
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
    assert np.average(predicted_error_rates(network, ebn0_db), weights=counts) < target
    assert network.channel_uses % 2 == 0


@pytest.mark.parametrize("keys", [{}, RADIO, RADIO | SPORADIC, {"devices": 2}])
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
