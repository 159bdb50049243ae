"""The two retries of the coherent decoder, which both engines make."""

import numpy as np
import pytest

from gmac_core import Decoder, Network
from gmac_core.decoder.coherent import engine as coherent
from support.coherent import error_rate, received

ENGINES = ["tuned", "reference"]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.long
def test_the_rescue_saves_frames_that_were_stuck_and_changes_no_others(engine, monkeypatch):
    network = Network(64, 4, 176)
    sent, frames = received(network, 9.0, 300)
    rescued = Decoder(network, engine=engine).decode(frames)
    monkeypatch.setattr(coherent, "_NEAR_MISS", 0.0)
    plain = Decoder(network, engine=engine).decode(frames)

    saved = rescued.ok & ~plain.ok
    assert saved.sum() >= 5
    assert (rescued.messages == sent)[saved].mean() > 0.99
    np.testing.assert_allclose(rescued.confidence[plain.ok], plain.confidence[plain.ok], atol=1e-3)


@pytest.mark.parametrize("activity", [0.03, 0.3])
@pytest.mark.parametrize("engine", ENGINES)
def test_the_sparse_restart_decodes_an_always_on_network_with_few_senders(engine, activity):
    sent, frames = received(Network(), 10.0, 3, activity=activity)
    assert error_rate(sent, Decoder(Network(), engine=engine).decode(frames)) == 0
