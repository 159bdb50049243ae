import numpy as np
import pytest
from scipy import stats

from gmac_core import InputError, Network
from gmac_core.packets.sender import segment
from gmac_core.scoring.traffic import Traffic


def test_any_frames_can_be_worked_out_again_from_the_seed():
    network = Network(activity="sporadic")
    whole = Traffic(network, seed=4).messages(0, 10)
    np.testing.assert_array_equal(Traffic(network, seed=4).messages(7, 2), whole[7:9])
    assert not np.array_equal(Traffic(network, seed=5).messages(0, 10), whole)


@pytest.mark.parametrize(
    ("kind", "activity", "share"),
    [("always", None, 1.0), ("sporadic", None, 0.1), ("sporadic", 0.5, 0.5)],
)
def test_messages_are_uniform_and_sent_as_often_as_asked(kind, activity, share):
    messages = Traffic(Network(activity=kind), activity=activity).messages(0, 400)
    sent = messages[messages >= 0]
    assert stats.binomtest(len(sent), messages.size, share).pvalue > 1e-3
    assert 1e-3 < stats.chisquare(np.bincount(sent, minlength=256)).pvalue < 1 - 1e-3


@pytest.mark.parametrize(("coded", "length", "frames"), [(16, 0, 32), (16, 5, 32), (0, 16, 27)])
def test_packets_are_what_the_messages_carry_in_any_pieces(coded, length, frames):
    network = Network(20, packet_bytes=coded)
    near, far = (Traffic(network, senders=7, payload_bytes=length, seed=2) for _ in range(2))
    messages = np.concatenate([near.messages(first, 9) for first in range(0, 99, 9)])
    packets = far.packets(0, 40) + far.packets(40, 59)
    assert len({packet.payload for packet in packets}) == len(packets) == 3 * 7
    assert np.count_nonzero(messages[: 3 * frames] >= 0) == 3 * 7 * frames
    for device, last, payload in packets:
        assert len(payload) == (length or coded)
        carried = messages[last + 1 - frames : last + 1, device]
        np.testing.assert_array_equal(carried, segment(network, device, payload))


def test_an_exact_number_of_senders_is_drawn_evenly_and_sends_uniform_messages():
    messages = Traffic(Network(), senders=30).messages(0, 1000)
    sending = messages >= 0
    assert set(sending.sum(axis=1)) == {30}
    for counts in sending.sum(axis=0), np.bincount(messages[sending], minlength=256):
        assert 1e-3 < stats.chisquare(counts).pvalue < 1 - 1e-3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"senders": 257}, "senders = 257 is over the limit of 256"),
        ({"senders": 3, "activity": 0.1}, "give one"),
        ({"payload_bytes": 17}, "payload_bytes = 17 is over the limit of 16"),
    ],
)
def test_traffic_that_the_network_cannot_carry_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Traffic(Network(packet_bytes=16), **settings)
