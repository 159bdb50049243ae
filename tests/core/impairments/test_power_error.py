import numpy as np

from gmac_core import Encoder, Network
from gmac_core.impairments.chips import ChipChannel
from gmac_core.units import as_complex


def test_on_a_coded_network_power_is_fixed_for_a_slot_and_phase_is_new_in_each_frame():
    network = Network(1, channel_uses=64, channel="radio", packet_bytes=16)
    channel, messages = ChipChannel(network, 100.0, power_error_db=2.0), np.zeros((6400, 1), int)
    frames = np.concatenate([channel.frames(piece) for piece in np.array_split(messages, 93)])
    word = as_complex(Encoder(network).codewords(messages[0]))[0]
    gains = (frames @ word.conj() / np.vdot(word, word)).reshape(200, 32)
    powers_db = 20 * np.log10(abs(gains))
    assert np.ptp(powers_db, axis=1).max() < 0.01
    assert 1.7 < powers_db[:, 0].std() < 2.3  # three standard errors
    assert abs(np.mean(gains[:, 1:] / gains[:, :-1])) < 0.04
