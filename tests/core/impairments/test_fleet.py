import numpy as np
import pytest

from gmac_core import Decoder, InputError, Network
from gmac_core.air.pilot import Pilot
from gmac_core.device.coherent import Device
from gmac_core.impairments.awgn import Channel
from gmac_core.impairments.fleet import Fleet
from gmac_core.scoring.counts import is_error
from gmac_core.scoring.traffic import Traffic
from support.coherent import assert_near_single_device_limit

SMALL = Network(devices=4, bits=8, channel_uses=512, power_profile=[(2, 0.0), (2, 6.0)])


def errors(frames, network=Network(), ebn0_db=4.0, **settings):  # noqa: B008
    """Return which messages (frames, D) a fleet loses. A failed frame loses all."""
    fleet, messages = Fleet(network, **settings), Traffic(network).messages(0, frames)
    arrived = Channel(network, ebn0_db).apply(fleet.frames(messages))
    result = Decoder(network).decode(arrived)
    return is_error(messages, result.messages) | ~result.ok[:, None]


def test_over_40_db_of_path_loss_olpc_is_as_good_as_equal_powers():
    controlled = errors(2000, spread_db=40)
    assert_near_single_device_limit(Network(), 4.0, controlled)
    assert_near_single_device_limit(Network(), 4.0, controlled[:, -64:])


def test_without_olpc_far_devices_are_lost_and_the_frames_say_so():
    network = Network()
    fleet, messages = Fleet(network, spread_db=40, olpc=False), Traffic(network).messages(0, 50)
    result = Decoder(network).decode(Channel(network, 4.0).apply(fleet.frames(messages)))
    lost = is_error(messages, result.messages)
    assert lost[:, 128:].mean() > 0.95
    assert lost[:, :32].mean() < 0.5
    assert not result.ok.any()


def test_olpc_carries_a_load_that_only_a_power_profile_can():
    shaped = Network(channel_uses=1216, power_profile=[(120, 0.0), (64, 4.6), (72, 7.7)])
    assert errors(100, shaped, 8.0).mean() < 3e-3
    assert errors(5, Network(channel_uses=1216), 8.0).mean() > 0.1


def test_fleet_is_the_sum_of_single_devices():
    losses, messages = [3.0, 45.0, 20.0, 38.0], Traffic(SMALL, activity=0.8).messages(0, 6)
    fleet = Fleet(SMALL, path_loss_db=losses, spread_db=0, max_power_db=39, downlink_ebn0_db=150)
    total = 0
    for number, loss in enumerate(losses):
        device, path = Device(SMALL, number, max_power_db=39), 10 ** (-loss / 20)
        setting = device.listen(np.tile(path * Pilot(SMALL).frame, (6, 1)))
        total += path * device.frames(messages[:, number], setting)
    np.testing.assert_allclose(fleet.frames(messages), total, atol=1e-5)


def test_fleet_has_the_power_error_of_a_device_that_measures_a_whole_noisy_pilot():
    network = Network(devices=1, bits=8, channel_uses=512)
    fleets = (Fleet(network, path_loss_db=40, seed=seed) for seed in range(500))
    first_frame = np.array([np.linalg.norm(fleet.frames([[0]])) for fleet in fleets])
    pilot = Pilot(network)
    heard = Channel(network, path_loss_db=40).apply(np.tile(pilot.frame, (1000, 1)))
    measured, _ = pilot.measure(heard.view(np.complex64))
    assert first_frame.std() == pytest.approx(np.std(0.01 / measured), rel=0.13)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"path_loss_db": [1, 2]}, "has 2 values; give one, or one for each of 4"),
        ({"path_loss_db": [1, 2, np.inf, 4]}, "path_loss_db = inf"),
        ({"path_loss_db": "far"}, "path_loss_db = 'far'"),
        ({"path_loss_db": 140}, r"path_loss_db \+ spread_db = 180.0"),
        ({"spread_db": -1}, "spread_db = -1"),
        ({"downlink_ebn0_db": None}, "downlink_ebn0_db = None"),
    ],
)
def test_bad_parameter_is_named(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        Fleet(SMALL, **settings)
