"""Coded packets on a radio: range, first contact, storms, fading and antennas."""

import numpy as np
import pytest

from gmac_core import PacketDecoder
from gmac_core.impairments.chips import ChipChannel
from support.slots import coded_network, lost_of, slot_results, traffic

TOWN = coded_network(devices=500, channel_uses=2048)


def test_each_senders_power_delay_and_frequency_are_measured_from_its_first_packet():
    channel = ChipChannel(TOWN, 10, max_range=10e3, max_frequency=0.25, power_error_db=0)
    decoder, (messages, sent) = PacketDecoder(TOWN, max_delay=7.9), traffic(TOWN, 1, 40)
    (result,) = slot_results(decoder, channel.frames(messages))
    assert [r[:3] for r in result.receptions] == sent
    devices = [r.device for r in result.receptions]
    ebn0, power, delay, frequency = np.array([r[5:9] for r in result.receptions]).T
    assert channel.delay[devices].max() > 7
    assert delay == pytest.approx(channel.delay[devices], abs=0.08)
    assert frequency == pytest.approx(channel.frequency[devices], abs=0.06)
    assert ebn0 == pytest.approx(10, abs=0.7)
    assert power == pytest.approx(0, abs=0.7)
    assert decoder.delays[devices].tolist() == delay.tolist()
    assert np.isfinite(decoder.delays).sum() == len(devices)


def test_known_delays_find_senders_outside_the_range_that_is_searched():
    channel, (messages, sent) = ChipChannel(TOWN, 8, max_range=10e3), traffic(TOWN, 1, 40)
    frames = channel.frames(messages)
    assert PacketDecoder(TOWN, delays=channel.delay).decode(frames) == sent
    assert lost_of(sent, PacketDecoder(TOWN).decode(frames)) > 30


def test_devices_that_have_moved_are_heard_at_once_in_a_small_network():
    channel, (messages, sent) = ChipChannel(TOWN, 8, max_range=5e3), traffic(TOWN, 1, 40)
    decoder = PacketDecoder(TOWN, max_delay=3.7, delays=(channel.delay + 2) % 3.7)
    assert decoder.decode(channel.frames(messages)) == sent


def test_a_large_network_finds_a_moved_device_with_a_chance_of_an_eighth_each_time():
    """After 8 packets each, 1 − (7/8)^8 = 66% are found, with a deviation of 3.7 in 60."""
    network = coded_network(devices=8000, channel_uses=2048, bits=6, packet_bytes=2)
    channel, (messages, _) = ChipChannel(network, 16), traffic(network, 8, range(60))
    decoder = PacketDecoder(network, max_delay=8, delays=np.full(8000, 5.0))
    decoder.decode(channel.frames(messages))
    assert 28 <= (abs(decoder.delays) < 0.1).sum() <= 51


@pytest.mark.parametrize("is_cold", [True, False])
def test_a_storm_is_taken_cold_as_well_as_warm(is_cold):
    channel, (messages, sent) = ChipChannel(TOWN, 10, max_range=5e3), traffic(TOWN, 1, 180)
    decoder = PacketDecoder(TOWN, max_delay=3.7, delays=None if is_cold else channel.delay)
    assert lost_of(sent, decoder.decode(channel.frames(messages))) <= 2


@pytest.mark.parametrize(
    ("antennas", "correlation", "ebn0_db", "least", "most"),
    [(1, None, 7, 30, 110), (4, None, 7, 0, 8), (2, None, 14, 0, 8), (1, 0.9, 15, 0, 5)],
)
def test_rayleigh_fading_is_met_by_antennas_or_by_time(antennas, correlation, ebn0_db, least, most):
    """One antenna loses the senders whose fade is over about 3 dB, which is 39% of them."""
    settings = {"fading": 1, "fading_correlation": correlation, "antennas": antennas}
    channel = ChipChannel(TOWN, ebn0_db, max_range=2e3, power_error_db=0, **settings)
    messages, sent = traffic(TOWN, 3, 64)
    packets = PacketDecoder(TOWN, max_delay=1.2).decode(channel.frames(messages))
    assert least <= lost_of(sent, packets) <= most


@pytest.mark.parametrize("fault", ["dead", "noisy", "blank", "nan", "interrupted"])
def test_a_bad_antenna_does_no_harm_and_shows_in_its_ebn0(fault):
    settings = {
        "dead": {"antenna_gain_db": [-np.inf, 20]},
        "noisy": {"antenna_noise_db": [30, 0]},
    }.get(fault, {})
    ebn0_db = -12 if fault == "dead" else 8
    channel, (messages, sent) = (
        ChipChannel(TOWN, ebn0_db, antennas=2, **settings),
        traffic(TOWN, 2, 64),
    )
    frames = channel.frames(messages)
    if not settings:
        frames[10 * (fault == "interrupted") :, 0] = 0 if fault == "blank" else np.nan
    results = slot_results(PacketDecoder(TOWN), frames)
    assert [r[:3] for result in results for r in result.receptions] == sent
    last = results[-1].frame_result()
    assert last.ok.all()
    assert last.antenna_ebn0_db[:, 1] == pytest.approx(8, abs=1)
    assert not (last.antenna_ebn0_db[:, 0] > -2).any()


@pytest.mark.parametrize("fault", ["dead", "was_nan"])
def test_a_bad_antenna_does_not_make_a_crowd_pass_for_silence(fault):
    network = coded_network(devices=600, channel_uses=512)
    gains_db = [-np.inf if fault == "dead" else 0, 0]
    channel = ChipChannel(network, 8, antennas=2, antenna_gain_db=gains_db)
    frames = channel.frames(np.vstack([traffic(network, 1, count)[0] for count in (3, 500, 0)]))
    if fault == "was_nan":
        frames[:32, 0] = np.nan
    assert [r.ok for r in slot_results(PacketDecoder(network), frames)] == [True, False, True]


@pytest.mark.parametrize("senders", [64, 76])
def test_senders_for_whom_no_seat_is_left_fail_the_slot(senders):
    network = coded_network(devices=200, channel_uses=256)
    frames = ChipChannel(network, 10, antennas=8).frames(traffic(network, 1, senders)[0])
    (result,) = slot_results(PacketDecoder(network), frames)
    assert (len(result.receptions), result.ok) == (64, senders == 64)


def test_both_engines_combine_antennas_alike():
    network = coded_network(devices=6, channel_uses=256, packet_bytes=2)
    channel = ChipChannel(network, 12, antennas=3, fading=1, max_delay=0.4)
    messages, sent = traffic(network, 1, 4)
    frames = channel.frames(messages)
    (fast,), (plain,) = (
        slot_results(PacketDecoder(network, engine=e), frames) for e in ("tuned", "reference")
    )
    assert [r[:3] for r in fast.receptions] == [r[:3] for r in plain.receptions] == sent
    np.testing.assert_allclose(*([r[5:9] for r in x.receptions] for x in (fast, plain)), atol=0.15)


@pytest.mark.long
def test_gains_fitted_to_the_noise_of_eight_antennas_make_no_phantom_senders():
    network = coded_network(devices=200, channel_uses=512, packet_bytes=12)
    channel = ChipChannel(network, 10, max_range=1e3, fading=1, antennas=8, power_error_db=0)
    messages, sent = traffic(network, 10, 8)
    results = slot_results(PacketDecoder(network), channel.frames(messages))
    assert [r[:3] for result in results for r in result.receptions] == sent
    assert all(result.ok for result in results)
