import numpy as np
import pytest
from scipy import stats

from gmac_core import Network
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
