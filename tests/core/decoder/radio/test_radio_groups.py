"""Frames that are decoded side by side give what they would one at a time."""

from dataclasses import astuple

import numpy as np
import pytest

from gmac_core import Decoder
from support.radio_frames import OFFSETS, on_air, radio_network


@pytest.mark.parametrize(("activity", "share"), [("always", 1.0), ("sporadic", 0.3)])
@pytest.mark.parametrize("antennas", [1, 2])
def test_results_depend_on_neither_threads_nor_batches(activity, share, antennas):
    network = radio_network(activity=activity)
    (sent, early, _), (_, late, _) = (
        on_air(network, 8, 35, share, seed, antennas=antennas, **OFFSETS) for seed in (1, 2)
    )
    frames = np.concatenate([early, late])  # every device jumps
    frames[18], frames[27, 0] = 0, np.nan

    def decoded(threads, batch):
        decoder = Decoder(network, threads=threads)
        parts = [decoder.decode(frames[at : at + batch]) for at in range(0, len(frames), batch)]
        decoder.close()
        fields = zip(*map(astuple, parts), strict=True)
        return [np.concatenate(field) for field in fields if field[0] is not None]

    alone = decoded(1, 1)
    assert np.mean(alone[0][:35] == sent) > 0.9
    for threads, batch in (1, 70), (2, 70), (3, 5), (20, 11):
        for got, expected in zip(decoded(threads, batch), alone, strict=True):
            np.testing.assert_array_equal(got, expected)


def test_a_new_sender_is_tracked_from_its_second_frame_on():
    network = radio_network(activity="sporadic")
    messages, frames, channel = on_air(network, 9, 30, **OFFSETS)
    _, quiet, _ = on_air(network, 9, 17, 0.0, **OFFSETS)
    result = Decoder(network).decode(np.concatenate([quiet, frames]))
    assert np.array_equal(result.messages[19:], messages[2:])
    assert result.delay[20] == pytest.approx(channel.delay, abs=0.15)
