"""What is settled from a recording's opening, before it is decoded."""

import math
from collections.abc import Callable

import numpy as np

from gmac_core.air.period import SAMPLES_PER_CHIP_RANGE
from gmac_core.errors import InputError
from gmac_core.network.frames import frame_length
from gmac_core.network.model import Network
from gmac_core.recordings.diagnosis.trial import Trial
from gmac_core.recordings.formats.recording import Recording
from gmac_core.station.search import TRIAL_FRAMES
from gmac_core.units import Array

# Searches and diagnoses look at this many samples, or at more if frames are very long.
OPENING_SAMPLES = 1 << 20

# One frame's codewords put 1/n of their power in its mean. This many times that is a DC offset.
_DC_EXCESS = 8
_COMPARED_SAMPLES = 1 << 14


def opening(network: Network, recording: Recording) -> Array:
    """Return the samples that searches and diagnoses look at."""
    return recording.read(max(OPENING_SAMPLES, TRIAL_FRAMES * network.channel_uses))


def at_chip_rate(network: Network, recording: Recording) -> bool:
    """Tell whether a recording is taken as frames back to back, and not as a radio's capture."""
    is_fast = (recording.sample_rate or 0) >= SAMPLES_PER_CHIP_RANGE[0] * network.chip_rate
    return not (is_fast and recording.is_complex and network.channel == "radio")


def prepare(network: Network, recording: Recording) -> Recording:
    """Undo what cannot be mistaken: a doubled channel, a DC offset, and a disproved rate."""
    start = recording.read(_COMPARED_SAMPLES)
    if recording.is_complex and _has_one_channel(start):
        recording = recording.remarking("its two channels hold one real signal", first_channel=True)
    length = frame_length(network, recording.is_complex)
    # A pipe is not made to wait for more than a few frames.
    samples = recording.read(TRIAL_FRAMES * length)
    dc = _dc_offset(samples, length)
    if not at_chip_rate(network, recording):
        samples = samples if recording.length is None else opening(network, recording)
        if not Trial(network).hears(samples - np.complex64(dc)):
            return recording
        recording = recording.remarking(
            f"it claims {recording.sample_rate:,.0f} samples a second, but holds one for each chip",
            sample_rate=None,
        )
    return recording.remarking("a DC offset is removed", dc=recording.dc + dc) if dc else recording


def find_start(network: Network, recording: Recording, update: Callable[[int], None]) -> int:
    """Return the first sample at which a frame starts. `update` gets the offsets tried so far."""
    samples = opening(network, recording)
    for offset, decodes in Trial(network).offsets(samples):
        if decodes:
            return offset
        update(offset + 1)
    raise InputError(
        f"{recording.name}: no frame start in the first {len(samples):,} samples decodes; "
        "leave out --find-start to have other causes tried, or add --start to look further on"
    )


def _has_one_channel(samples: Array) -> bool:
    varies = np.any(samples.real != samples.real[:1])
    return bool(varies and (np.array_equal(samples.real, samples.imag) or not samples.imag.any()))


def _dc_offset(samples: Array, length: int) -> complex:
    finite = samples[np.isfinite(samples)].astype(np.complex128)
    if len(finite) < length:
        return 0
    mean, deviation = finite.mean(), finite.std()
    return complex(mean) if abs(mean) > deviation * math.sqrt(_DC_EXCESS / length) else 0
