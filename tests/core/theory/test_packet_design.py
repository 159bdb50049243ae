import dataclasses
import re

import numpy as np
import pytest
from scipy import special

from gmac_core import InputError, Network, theory
from gmac_core.simulation import Point, simulate
from gmac_core.theory import quadrature
from gmac_core.theory.design import predicted_error_rates
from gmac_core.units import to_db
from support.marks import long

CELL = {"channel": "radio", "activity": "sporadic"}


def test_a_frames_information_is_that_of_sampled_correlations():
    logits = 3 * np.random.default_rng(0).standard_normal((20_000, 64))
    logits[:, 0] += 9
    sampled = np.log(64) + special.log_softmax(logits, axis=1)[:, 0]
    found = quadrature.information(quadrature.real_observation(9.0), 6)
    for value, terms in zip(found, (sampled, (sampled - sampled.mean()) ** 2), strict=True):
        assert value == pytest.approx(terms.mean(), abs=4 * terms.std() / np.sqrt(len(terms)))


@pytest.mark.parametrize(
    ("devices", "ebn0_db", "keys", "setting"),
    [(48, 6, {}, {}), long(100, 9, CELL, {"senders": 32, "max_range": 2000})],
)
def test_a_design_holds_on_a_cold_decoder_and_fails_with_less_frame_and_energy(
    devices, ebn0_db, keys, setting
):
    network = theory.design_network(devices, 8, ebn0_db, 0.1, packet_bytes=6, **keys, **setting)

    def interval(share, slots):
        tried = dataclasses.replace(
            network, channel_uses=2 * round(share * network.channel_uses / 2)
        )
        level = ebn0_db + to_db(share)
        point = Point(tried, level, frames=slots * network.packet_frames, errors=0, **setting)
        return simulate(point, threads=1)[0].counts.interval()

    assert interval(1, 50)[1] < 0.1 < interval(0.8, 8)[0]


def test_spare_energy_buys_a_shorter_code_and_a_profile():
    tight, rich = (theory.design_network(ebn0_db=level, packet_bytes=16) for level in (2.6, 10))
    assert tight.packet_frames > rich.packet_frames
    assert not tight.power_profile
    assert 0 < rich.power_profile[-1][1] <= 15
    equal = theory.design_network(ebn0_db=10, packet_bytes=16, max_spread_db=0)
    assert rich.channel_uses < 0.9 * equal.channel_uses
    assert theory.design_network(packet_bytes=16, packet_frames=40).packet_frames == 40


def test_the_energy_that_a_refusal_names_is_enough():
    with pytest.raises(InputError, match="per payload bit") as refusal:
        theory.design_network(ebn0_db=3, packet_bytes=16, senders=20, **CELL)
    enough = float(re.search(r"use ([\d.]+) dB", str(refusal.value))[1])
    assert theory.design_network(ebn0_db=enough, packet_bytes=16, senders=20, **CELL)


@pytest.mark.parametrize(
    ("arguments", "caveat"),
    [
        ({"packet_bytes": 16}, ""),
        ({}, ""),
        ({"packet_bytes": 200, "error_rate": 1e-5}, "packet_bytes = 200 is over 64 and error_rate"),
        ({"devices": 2000, "ebn0_db": 10, "active": 0.15, **CELL}, "freshly started"),
        ({"devices": 4096, "max_spread_db": 0}, "devices = 4096 is over 1024"),
    ],
)
def test_a_design_that_the_model_cannot_vouch_for_says_so(caplog, arguments, caveat):
    theory.design_network(**arguments)
    assert caveat in caplog.text
    assert bool(caplog.text) == bool(caveat)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"senders": 8}, "senders = 8 is for coded packets"),
        ({"packet_bytes": 8, "senders": 8}, 'needs activity = "sporadic"'),
        ({"packet_bytes": 8, "senders": 300, **CELL}, "senders = 300 is over the limit of 256"),
        ({"packet_bytes": 8, "senders": 8, "active": 0.1, **CELL}, "give one"),
        ({"packet_bytes": 8, "max_range": 500}, 'needs channel = "radio"'),
        ({"packet_bytes": 8, "max_range": 2e4, **CELL}, "max_range = 20,000"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        theory.design_network(**arguments)


def test_a_secure_packet_is_predicted_to_need_more_than_one_that_is_a_byte_longer():
    longer = Network(64, channel_uses=2048, packet_bytes=17, packet_frames=32)
    secure = dataclasses.replace(longer, packet_bytes=16, secure=True)
    # At equal energy both hold as many symbols, so only the header's prior sets them apart.
    plain = predicted_error_rates(longer, 2.0 + to_db(16 / 17))[0]
    assert 1.2 * plain < predicted_error_rates(secure, 2.0)[0] < 5 * plain
