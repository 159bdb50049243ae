"""The decisions on one radio frame, and the devices that the tracker may learn from."""

import math
from typing import NamedTuple

import numpy as np

from gmac_core.decoder import aliases, verdict
from gmac_core.decoder.peaks import is_crowd, is_present
from gmac_core.decoder.radio.frame import Outcome
from gmac_core.decoder.result import Posterior
from gmac_core.network.model import Network
from gmac_core.units import Array

# The chance that noise is taken for a device that is likely to be there.
_RARELY = 1e-5


class Verdict(NamedTuple):
    """The decisions on one frame."""

    heard: Array  # (D,) the devices that are reported
    confidence: Array  # (D,) in that decision
    present: Array  # (D,) the devices that are there beyond doubt
    likely: Array  # (D,) those, and any others whose waveforms the tracker may learn from
    ok: bool
    measured: bool  # whether the learned gain is that of a signal


def judge(network: Network, outcome: Outcome) -> Verdict:
    """Return the decisions for a radio network."""
    found, sums = outcome.findings, outcome.sums
    each = found.best, found.probability, found.silence, found.power / found.noise
    posterior = Posterior(
        *(values[None] for values in each), *np.array([[sums.residual], [sums.doubt]])
    )
    sending = posterior.probability > posterior.silence
    runners_up = found.runner_up / found.noise
    aliasing = aliases.by_codewords(posterior.peak, runners_up, sending, 1 << network.bits)
    (heard,), (confidence,), (surprise,), (ok,), (measured,) = verdict.judge(
        network, posterior, aliasing
    )

    likely = present = is_present(surprise)
    if network.activity == "sporadic":
        # A weak device may never be beyond doubt until its delay is known.
        likely = (surprise > -math.log(_RARELY)) & present.any()
    elif is_crowd(surprise[None], np.ones_like(sending))[0]:
        # No device of a crowd stands out before its delay is known, but together they do.
        likely = present | sending[0]
        present = present | (surprise > -math.log(network.false_alarm))
    return Verdict(heard, confidence, present, likely, bool(ok), bool(measured))
