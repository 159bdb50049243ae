from dataclasses import replace

import numpy as np
import pytest

from gmac_core import Encoder, InputError, Network, PacketDecoder
from gmac_core.simulation import Point, replay, simulate
from gmac_core.simulation.source import transmit

CODED = Network(16, 8, 256, packet_bytes=4, power_profile=[(8, 0), (8, 3)])
RADIO = Network(40, 8, 1024, channel="radio", activity="sporadic", packet_bytes=4)


@pytest.mark.parametrize("network", [CODED, replace(CODED, packet_bytes=0, packet_frames=0)])
def test_both_formats_spend_the_same_energy_on_a_payload_bit(network):
    point = Point(network, 3.0, senders=0, payload_bytes=4)
    noise = replay(point, 0).samples
    assert point.slot_frames / 32 / (2 * noise.var()) == pytest.approx(10**0.3, rel=0.08)


@pytest.mark.parametrize(
    "point",
    [
        Point(CODED, 4, frames=600),
        Point(
            Network(16, 8, 256, power_profile=[(8, 0), (8, 3)]), 8.5, frames=600, payload_bytes=4
        ),
    ],
)
@pytest.mark.long
def test_slots_replay_with_their_losses_which_fall_on_the_weaker_level(point):
    (measured,) = simulate(point, threads=1)
    assert measured.counts.sent == 16 * point.frames // point.slot_frames
    assert measured.levels[0].errors > 3 * measured.levels[1].errors
    assert measured.counts.false_alarms == 0
    frame, errors = measured.worst_frames[-1]
    slot = replay(point, frame + 1)
    assert slot.counts.errors == len({*slot.sent_packets} - {*slot.packets}) == errors
    assert {packet.frame for packet in slot.sent_packets} == {frame + point.slot_frames - 1}
    assert simulate(point, threads=3) == [measured]


def test_cold_receiver_finds_senders_over_a_disc_that_the_default_search_would_miss():
    point = Point(RADIO, 12, senders=10, max_range=10_000, frames=3 * RADIO.packet_frames)
    counts = simulate(point)[0].counts
    assert (counts.sent, counts.errors, counts.false_alarms) == (30, 0, 0)
    assert len(PacketDecoder(RADIO).decode(replay(point, 0).samples)) < 3


@pytest.mark.parametrize("channel", [{"max_range": 4000}, {"impairments": "max_range=4000"}])
def test_known_delays_are_those_that_the_decoder_measures(channel):
    point = Point(RADIO, 20, senders=10, frames=1, known_delays=True, **channel)
    chunk, decoder = transmit(point, 0, Encoder(RADIO)), PacketDecoder(RADIO, max_delay=4)
    devices = [packet.device for packet in decoder.decode(chunk.samples)]
    assert len(devices) == 10
    np.testing.assert_allclose(chunk.delays[devices], decoder.delays[devices], atol=0.06)
    assert simulate(point)[0].counts.errors == 0


def test_a_power_error_holds_for_a_reed_solomon_packet_too():
    network = Network(1, 8, 64, channel="radio", codebook="constant-envelope")
    point = Point(network, 100, payload_bytes=4, power_error_db=3)
    powers = [np.mean(abs(replay(point, frame).samples) ** 2, axis=1) for frame in (0, 15)]
    np.testing.assert_allclose(powers[0], powers[0][0], rtol=1e-3)
    assert powers[1][0] != pytest.approx(powers[0][0], rel=0.01)


def test_reed_solomon_packets_of_the_warm_up_are_not_counted():
    network = Network(8, 8, 512, channel="radio")
    counts = simulate(Point(network, 16, frames=30, payload_bytes=4, max_range=800))[0].counts
    assert (counts.frames, counts.sent, counts.errors, counts.false_alarms) == (30, 16, 0, 0)


@pytest.mark.parametrize(
    ("network", "settings", "message"),
    [
        (CODED, {"algorithm": "rbs-amp"}, "cannot decode coded packets"),
        (CODED, {"best_guess": True}, "best_guess is for messages"),
        (CODED, {"known_delays": True}, "known_delays needs"),
        (CODED, {"max_range": 10}, 'max_range needs a network with channel = "radio"'),
        (RADIO, {"max_range": 15_000}, "over the limit of 12,591 metres"),
        (RADIO, {"senders": 4, "active": 0.1}, "give one"),
    ],
)
def test_settings_that_do_not_suit_packets_are_refused(network, settings, message):
    with pytest.raises(InputError, match=message):
        Point(network, **settings)


def test_antennas_cure_the_fading_that_loses_packets_on_one():
    settings = {"senders": 10, "fading": 1, "frames": 8 * RADIO.packet_frames}
    one, four = simulate([Point(RADIO, 10, antennas=count, **settings) for count in (1, 4)])
    assert one.counts.errors >= 5
    assert four.counts.errors == 0
