"""Why nothing decodes, found by trying the recording in other ways."""

import contextlib
import dataclasses
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from gmac_core.errors import InputError
from gmac_core.network.model import ACTIVITIES, CHANNELS, CODEBOOKS, Network
from gmac_core.recordings import sigmf
from gmac_core.recordings.preparation import at_chip_rate, opening
from gmac_core.recordings.recording import Recording
from gmac_core.recordings.sample_types import USUAL, SampleType
from gmac_core.recordings.trial import Trial, frame_length
from gmac_core.units import Array

SUSPECTS = (
    "the network may be another, the rate wrong, or the signal absent or too weak "
    "(after a long lead-in, try --start with --find-start)"
)
RADIO_RATES = (250e3, 1e6, 1.024e6, 1.6e6, 1.8e6, 2e6, 2.048e6, 2.4e6, 2.5e6, 3e6, 4e6, 8e6, 1e7)
# No new trial starts after this many seconds of processor time.
PATIENCE = 20.0
MAX_CLIPPED = 0.02

_RATIOS = (2, 3, 4, 5, 8, 10, 16)
_TYPES = (*USUAL, "cf32_be", "ci16_be", "cu16", "ci32")
_PHASES = np.exp(2j * np.pi * np.arange(1, 12) / 12).astype(np.complex64)
_SEEDS = 4


def diagnose(network: Network, recording: Recording) -> str | None:
    """Return the cause and its cure, or None if no trial finds one."""
    samples = opening(network, recording)
    if cause := _plain_cause(network, recording, samples):
        return cause
    deadline = time.process_time() + PATIENCE
    for cause in _Trials(network, recording, samples).all():
        if cause:
            return cause
        if time.process_time() > deadline:
            break
    return other_network(network, recording) or clipping(samples)


def other_network(network: Network, recording: Recording) -> str | None:
    """Return a remark if the metadata names another network."""
    made_for = recording.metadata.get("global", {}).get(sigmf.NETWORK_KEY, network.fingerprint)
    if made_for == network.fingerprint:
        return None
    return (
        f"it was made for the network {made_for!r:.20}, and this one is {network.fingerprint!r}; "
        "give its file with --network"
    )


def clipping(samples: Array) -> str | None:
    """Return a remark if many values lie on the two extremes."""
    values = samples.view(np.float32)
    values = values[np.isfinite(values)]
    if not len(values) or values.min() == values.max():
        return None
    share = 2 * min(np.mean(values == values.min()), np.mean(values == values.max()))
    if share <= MAX_CLIPPED:
        return None
    return f"{share:.0%} of its values are clipped; record with less gain"


def _plain_cause(network: Network, recording: Recording, samples: Array) -> str | None:
    length = frame_length(network, recording.is_complex)
    if len(samples) < length:
        return (
            f"it holds {len(samples):,} samples of type {recording.sample_type}, and a frame "
            f"takes {length:,}; check its length, the sample type and the network"
        )
    if np.all(samples == samples[0]):
        return f"its first {len(samples):,} samples are all the same, so they hold no signal"
    return None


class _Trials:
    """Each generator makes one trial a step, and yields its finding or a blank."""

    def __init__(self, network: Network, recording: Recording, samples: Array) -> None:
        self._network, self._recording, self._samples = network, recording, samples
        self._trial = Trial(network)
        self._rate = None if at_chip_rate(network, recording) else recording.sample_rate

    def all(self) -> Iterator[str]:
        """The cheap ones come first."""
        if self._recording.is_complex:
            yield from self._mirrors()
        yield from self._types()
        if self._recording.is_complex:
            yield from self._rates()
            yield from self._phases()
        yield from self._offsets()
        yield from self._networks()
        yield self._beacon_alone()

    def _hears(self, samples: Array, trial: Trial | None = None) -> bool:
        trial = trial or self._trial
        is_complex = np.iscomplexobj(samples)
        if is_complex and trial.network.channel_uses % 2:
            return False
        if self._rate and is_complex and trial.behind_beacon(samples, self._rate)[1]:
            return True
        return trial.hears(samples)

    def _changed(self, **changes: Any) -> bool:
        changed = dataclasses.replace(self._recording, dc=0, **changes)
        samples = opening(self._network, changed)
        with np.errstate(over="ignore", invalid="ignore"):
            return self._hears(samples - samples.mean() if self._recording.dc else samples)

    def _mirrors(self) -> Iterator[str]:
        for key, finding in (("swap_iq", "I and Q are swapped"), ("negate_q", "Q is negated")):
            given = getattr(self._recording, key)
            flag = "--" + key.replace("_", "-")
            cure = f"leave out {flag}" if given else f"add {flag}"
            yield (
                self._changed(**{key: not given}) * f"{finding}, which inverts the spectrum; {cure}"
            )

    def _types(self) -> Iterator[str]:
        given = self._recording.sample_type
        for name in _TYPES:
            other = SampleType.named(name)
            if other != given and self._changed(sample_type=other, first_channel=False):
                yield f"its sample type is {name}, not {given}; add --type {name}"
            yield ""

    def _rates(self) -> Iterator[str]:
        chip_rate = self._network.chip_rate
        if self._network.channel == "radio":
            for rate in sorted({*RADIO_RATES, *(ratio * chip_rate for ratio in _RATIOS)}):
                heard = rate != self._rate and self._trial.behind_beacon(self._samples, rate)[0]
                yield heard * f"its sample rate is {rate:,.0f}; add --rate {rate:.0f}"
        for ratio in _RATIOS:
            yield self._trial.hears(self._samples[::ratio]) * (
                f"its sample rate is {ratio} times the chip rate, and it has no beacon to take "
                "the timing from; resample it to one sample a chip"
            )

    def _phases(self) -> Iterator[str]:
        for phase in _PHASES if self._network.channel == "coherent" else ():
            with np.errstate(over="ignore", invalid="ignore"):
                heard = self._trial.hears(self._samples * phase.conjugate())
            yield heard * (
                f"its carrier phase is off by about {np.angle(phase, deg=True):.0f}°; "
                'a network with channel = "radio" copes with any phase'
            )

    def _offsets(self) -> Iterator[str]:
        if self._rate is None or not self._trial.behind_beacon(self._samples, self._rate)[0]:
            for offset, decodes in self._trial.offsets(self._samples):
                yield decodes * f"frames are offset by {offset:,} samples; add --find-start"

    def _networks(self) -> Iterator[str]:
        for other in _relatives(self._network):
            values = dataclasses.asdict(other).items()
            changes = [f"{k} = {v!r}" for k, v in values if v != getattr(self._network, k)]
            yield self._hears(self._samples, Trial(other)) * (
                f"it is of another network, and decodes with {', '.join(changes)}; "
                "give its file with --network"
            )

    def _beacon_alone(self) -> str:
        if self._rate is None or self._network.activity == "sporadic":
            return ""
        found = self._trial.behind_beacon(self._samples, self._rate)[0]
        return found * (
            clipping(self._samples)
            or "the beacon is heard, so rate and sample type are right; the devices are silent, "
            "too weak or too many, or of another network"
        )


def _relatives(network: Network) -> Iterator[Network]:
    """Yield the networks that are most often mistaken for this one."""
    options = {
        "seed": sorted({*range(_SEEDS), network.seed - 1, network.seed + 1}),
        "channel_uses": (network.channel_uses // 2, network.channel_uses * 2, 2048, 3072),
        "devices": (network.devices * 2, network.devices * 4),
        "activity": ACTIVITIES,
        "channel": CHANNELS,
        # The dense codebook takes too long to build.
        "codebook": [name for name in CODEBOOKS if name != "iid"],
    }
    relatives = [Network()]
    for key, values in options.items():
        for value in values:
            with contextlib.suppress(InputError):
                relatives.append(dataclasses.replace(network, **{key: value}))
    yield from (other for other in dict.fromkeys(relatives) if other != network)
