"""Limits on duty cycles, against the samples that are sent."""

import numpy as np
import pytest

from gmac_core import Network
from gmac_core.errors import InputError
from gmac_core.impairments.capture import Capture
from gmac_core.planning.duty import DutyLimits, device_duty

NETWORK, RATE = Network(channel="radio"), 500e3


def on_share(samples):
    return np.mean(np.abs(samples) > 1e-6)


@pytest.mark.parametrize("limit", [0.054, 0.056, 0.22])
def test_the_beacon_keeps_to_its_limit_with_its_tails(limit):
    network = DutyLimits(station=limit).with_beacon(NETWORK)
    interval = network.beacon_interval
    share = on_share(Capture(network, RATE).feed(np.zeros((interval, 2048))))
    assert share <= limit < share * interval / (interval - 1)


def test_a_device_whose_tails_take_it_over_its_limit_is_refused():
    share = on_share(Capture(NETWORK, RATE, beacon_amplitude=0).feed(np.ones((1, 2048))))
    assert device_duty(NETWORK) < 0.99 * share
    DutyLimits(device=0.01).check_device(NETWORK, 0.995 * 0.01 / share)
    with pytest.raises(InputError, match="out of reach"):
        DutyLimits(device=0.01).check_device(NETWORK, 1.005 * 0.01 / share)
