"""One slot through the AMP loop, with the packet code between the sweeps.

Each turn sweeps every frame, takes one pass of belief propagation for each device that seems to
send, and fixes the packets whose checks and CRC hold. A device's activity and gain are learned from
the whole slot. Each frame keeps its own τ², so a jammed one counts for little.
"""

import math

import numpy as np

from gmac_core.decoder.packets.air import SlotAir, Visits
from gmac_core.decoder.packets.beliefs import Beliefs
from gmac_core.decoder.radio.model import EMPTY
from gmac_core.decoder.rules import RESIDUAL_FLOOR, GainPrior, Sums
from gmac_core.decoder.soft import Soft
from gmac_core.packets.coded.format import CodedFormat, PacketContent
from gmac_core.units import Array

# Log-odds of sending: under the first a device rests, and a decoded one has the second.
_SILENT, _CERTAIN = -4.0, 100.0
# What was concluded at one τ² is looked at again once τ² has fallen to this share of it.
_STALE = 0.8
# Sweeps with under a hundredth of progress, after which the seats are reviewed in full.
_SLOW_SWEEPS, _PROGRESS = 3, 0.99
# The deviation of a device's amplitude that power control is expected to leave, about 1 dB.
_LEVEL_ERROR = 0.12
# One device that fades wildly counts for no more than this in the spread of all.
_MOST_SPREAD = 3.0


def typical(powers: Array) -> Array:
    """Tell which frames are not jammed: those under three times the lower quartile."""
    return powers <= 3 * np.partition(powers, len(powers) // 4)[len(powers) // 4]


class SlotDecoding:
    """The frames that `air` has started, as the loop's `Decoding`.

    Args:
        threshold: About the least squared amplitude, over τ², at which the code works.
        detectable: As in the loop's rules.

    Attributes:
        contents: Of the seats whose packets are decoded.
        odds: (S,) the log-odds that each seat's device sends.
        energy: (S,) its mean square gain, as measured.
        visits: What the last sweep found.
    """

    def __init__(
        self,
        air: SlotAir,
        beliefs: Beliefs,
        code: CodedFormat,
        soft: Soft,
        threshold: float,
        detectable: float,
    ) -> None:
        self._air, self._beliefs, self._code, self._soft = air, beliefs, code, soft
        self._threshold, self._detectable = threshold, detectable
        seats = len(air.devices)
        self.contents: dict[int, PacketContent] = {}
        self.odds, self.energy = np.full(seats, -_CERTAIN), np.zeros(seats)
        self._gain, self._measured, self._precision, self._visited_at = np.zeros((4, seats))
        self._fixed, self._due = np.zeros((2, seats), np.bool_)
        self._residual, self._noise, self._slow = 1.0, 1.0, 0
        # The τ² of the last review, and of the last full one that changed nothing.
        self._reviewed_at = self._cleared_at = math.inf

    def sweep(self, prior: GainPrior, temperature: float, live: bool) -> Sums:
        is_idle = not self._due.any() or self._slow >= _SLOW_SWEEPS
        if self._residual < _STALE * (self._cleared_at if is_idle else self._reviewed_at):
            self._review(prior, is_last=is_idle and self._reviewed_at < math.inf)
        due, soft = self._due.copy(), self._soft
        prior_odds = math.log(prior.activity / (1 - prior.activity))
        soft.due[:], soft.gain[:] = due, self._gains(prior)
        others = prior_odds + soft.evidence.sum(axis=0) - soft.evidence
        soft.odds[:] = np.where(self._fixed, _CERTAIN, others)
        self.visits = self._air.sweep(soft, prior.spread / prior.gain**2)

        odds = (prior_odds + soft.evidence.sum(axis=0)).clip(-_CERTAIN, _CERTAIN)
        self.odds = np.where(self._fixed, _CERTAIN, odds)
        self.odds[self._air.devices == EMPTY] = -_CERTAIN
        self._visited_at[due] = self._residual
        self._measured[due], self._precision[due], self.energy[due] = self.visits[-3:]
        undecided = ~self._fixed & (self.odds > _SILENT)
        self._decode(np.flatnonzero(due & undecided))
        sums = self._sums(self.visits, prior)
        self._slow = self._slow + 1 if sums.residual > _PROGRESS * self._residual else 0
        self._residual, self._noise = sums.residual, max(sums.noise, RESIDUAL_FLOOR)
        stale = (sums.residual < _STALE * self._visited_at) & (self._air.devices != EMPTY)
        self._due = undecided | stale
        return sums

    def is_finished(self, at_rest: bool, prior: GainPrior, sums: Sums) -> bool:
        return not self._due.any() and self._residual >= _STALE * self._cleared_at

    def keep(self, chosen: bool, prior: GainPrior, sums: Sums) -> None:
        self.prior = prior

    def _review(self, prior: GainPrior, is_last: bool) -> None:
        silent = (self.odds <= _SILENT) & (self._air.devices != EMPTY)
        faintest = math.sqrt(self._threshold * self._residual)
        seated, gains, moved, is_full = self._air.review(silent, prior, faintest, is_last)
        self._beliefs.forget(seated, self._soft)
        self._soft.evidence[:, seated] = self.odds[seated] = 0
        self._measured[seated], self._precision[seated] = gains, math.inf
        self._due[seated] = self._due[moved] = True
        self._due &= self._air.devices != EMPTY
        self._reviewed_at, self._slow = self._residual, 0
        if is_full and not len(moved):
            self._cleared_at = self._residual

    def _gains(self, prior: GainPrior) -> Array:
        """Return the gain to assume for each seat: its own, drawn toward the common one."""
        levels, measured = self._air.levels, self._measured
        # The deviation grows with a device that is far too strong, which then keeps its own gain.
        variance = (_LEVEL_ERROR * np.maximum(prior.gain, measured)) ** 2
        own = measured + (prior.gain - measured) / (1 + self._precision * variance)
        # Silence must not pass for a faint device, nor a faint one be missed beside strong ones.
        least = np.minimum(prior.gain, self._detectable * math.sqrt(self._noise) / levels)
        sought = np.minimum(prior.gain, math.sqrt(self._threshold * self._residual) / levels)
        return np.where(self.odds >= 0, np.maximum(own, least), sought)

    def _decode(self, seats: Array) -> None:
        """Take a pass of belief propagation, and fix the packets that it completes."""
        for seat in seats[self._beliefs.propagate(seats, self._soft)].tolist():
            symbols = self._beliefs.symbols[seat]
            if content := self._code.read(int(self._air.devices[seat]), symbols):
                self.contents[seat], self._fixed[seat], self.odds[seat] = content, True, _CERTAIN
                priors = self._soft.priors[:, seat]
                priors[:] = 0
                priors[np.arange(len(symbols)), symbols] = priors.shape[1]

    def _sums(self, visits: Visits, prior: GainPrior) -> Sums:
        clear, sending = typical(visits.residual), self.odds > 0
        residual, doubt, noise = (float(values[clear].mean()) for values in visits[:3])
        # The median, since one device may be far too strong.
        gain = float(np.median(self._measured[sending])) if sending.any() else prior.gain
        chances = 1 / (1 + np.exp(-self.odds))
        ratios = (self.energy / (self._measured**2 + 1e-30)).clip(0, _MOST_SPREAD)
        return Sums(residual, doubt, noise, gain, 1.0, gain**2 * (chances @ ratios), chances.sum())
