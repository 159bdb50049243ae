import numpy as np
import pytest

from gmac_core import Decoder, InputError, Network
from gmac_core.simulation import Point, replay, simulate


@pytest.mark.parametrize(
    "point",
    [
        Point(Network(16, 8, 128), 3, frames=600),
        Point(Network(16, 4, 64, codebook="iid"), 4, "rbs-amp", frames=150, best_guess=True),
        Point(Network(8, 8, 512, channel="radio"), 4, frames=40, max_delay=0.4),
    ],
)
def test_worst_frames_replay_with_the_same_errors(point):
    worst = simulate(point)[0].worst_frames
    assert len(worst) > 1
    for frame, errors in (worst[0], worst[-1]):
        assert replay(point, frame).counts.errors == errors


def test_replayed_samples_decode_to_the_replayed_result():
    point = Point(Network(16, 8, 128), 2)
    frame = replay(point, 777)
    result = Decoder(point.network).decode(frame.samples)
    np.testing.assert_array_equal(result.confidence, frame.result.confidence)


def test_chunks_have_their_own_messages_and_noise():
    point = Point(Network(16, 8, 128), -40)
    first, second = replay(point, 0), replay(point, 256)
    assert np.count_nonzero(first.sent == second.sent) < 3
    assert abs(np.corrcoef(first.samples, second.samples)[0, 1]) < 0.3


def test_frame_past_the_budget_is_refused():
    with pytest.raises(InputError, match=r"frame = 10 .* past the frame budget"):
        replay(Point(Network(), frames=10), 10)
