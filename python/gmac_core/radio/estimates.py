"""A station's timing, clock and carrier, estimated from its last few beacons."""

import math
from collections.abc import Sequence

import numpy as np

from gmac_core.radio.detection import Sighting

_SURE = 4  # deviations within which the rough frequency lies


def timing(history: Sequence[Sighting], period: int, step: float) -> tuple[float, float]:
    """Return the last beacon's centre and the chip length, from a line through all centres."""
    last = history[-1]
    chips = np.array([(sighting.frame - last.frame) * period for sighting in history], float)
    centres = np.array([sighting.match.centre - last.match.centre for sighting in history])
    if len(history) > 1:
        spread = chips - chips.mean()
        step = float(spread @ centres / (spread @ spread))
    return last.match.centre + float(np.mean(centres - step * chips)), step


def carrier_frequency(history: Sequence[Sighting], beacon_samples: float, interval: int) -> float:
    """Return the carrier's frequency: roughly from within beacons, finely from one to the next.

    `interval` is the periods between two beacons.
    """
    matches = [sighting.match for sighting in history]
    centres, frequencies, noises = np.array([(m.centre, m.frequency, m.noise) for m in matches]).T
    gains = np.array([match.gain for match in matches])
    weights = np.abs(gains) ** 2 / np.maximum(noises, 1e-9 * np.abs(gains) ** 2)
    rough = float(frequencies @ weights / weights.sum())
    adjacent = np.diff([sighting.frame for sighting in history]) == interval
    # Each antenna has a phase of its own.
    adjacent &= np.diff([sighting.antenna for sighting in history]) == 0
    if not adjacent.any():
        return rough
    gaps = np.diff(centres)[adjacent]
    turns = (gains[1:] * gains[:-1].conj())[adjacent] * np.exp(-2j * np.pi * rough * gaps)
    deviation = math.sqrt(1.5 / weights.sum()) / (np.pi * beacon_samples)
    # A phase step does not tell whole turns. Each count of them is weighed by how well it fits the
    # rough frequency, so between far and weak beacons, where all fit alike, the step adds nothing.
    most = math.ceil(_SURE * deviation * gaps.mean())
    steps = (np.angle(turns.sum()) / (2 * np.pi) + np.arange(-most, most + 1)) / gaps.mean()
    misfits = (steps / deviation) ** 2 / 2
    fine = np.average(steps, weights=np.exp(misfits.min() - misfits))
    # A carrier whose phase jumps between beacons can do no more harm than the rough error.
    return rough + float(np.clip(fine, -_SURE * deviation, _SURE * deviation))
