from types import SimpleNamespace

import pytest

from gmac_core import GmacError, Network
from gmac_core.scoring.comparison import Comparison
from gmac_core.scoring.traffic import Traffic

TRAFFIC = Traffic(Network(devices=3, bits=8, channel_uses=64))


def report(frame, devices=(0, 1, 2), flip=0):
    messages = TRAFFIC.messages(frame, 1)[0, list(devices)] ^ flip
    return SimpleNamespace(frame=frame, ok=bool(devices), devices=list(devices), messages=messages)


def test_wrong_missing_and_failed_are_counted_after_the_warm_up():
    comparison = Comparison(TRAFFIC, warm_up=2)
    comparison.add([report(0, flip=1)])
    comparison.add([report(1, ()), report(2), report(3, (0, 2))])
    comparison.add([report(4, ()), report(5, (2,), flip=1)])
    counts = comparison.counts
    assert (comparison.frames, counts.frames, counts.failed_frames) == (6, 4, 1)
    assert (counts.sent, counts.wrong, counts.missed) == (12, 1, 6)
    assert [comparison.error_rate(range(d, d + 1)) for d in range(3)] == [0.5, 0.75, 0.5]


@pytest.mark.parametrize("second", [0, 2])
def test_frame_that_is_repeated_or_skipped_is_an_error(second):
    with pytest.raises(GmacError, match=f"frame {second} reached the subscriber when 1 was due"):
        Comparison(TRAFFIC).add([report(0), report(second)])
