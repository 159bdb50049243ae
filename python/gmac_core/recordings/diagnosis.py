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
from gmac_core.recordings.preparation import at_chip_rate, mirror_cure, opening
from gmac_core.recordings.recording import Recording
from gmac_core.recordings.sample_types import USUAL, SampleType
from gmac_core.recordings.trial import Trial, frame_length
from gmac_core.units import Array

RADIO_RATES = (250e3, 1e6, 1.024e6, 1.6e6, 1.8e6, 2e6, 2.048e6, 2.4e6, 2.5e6, 3e6, 4e6, 8e6, 1e7)
# No new trial starts after this many seconds of processor time.
PATIENCE = 10.0
MAX_CLIPPED = 0.02

_RATIOS = (2, 3, 4, 5, 8, 10, 16)
_TYPES = (*USUAL, "cf32_be", "ci16_be", "cu16", "ci32")
_DEGREES = (30, -30, 60, -60, 90, -90, 120, -120, 150, -150, 180)
_SEEDS = 4
_TOO_HARD = (
    "the signal is too weak or distorted, or the network's devices or power_profile differ, "
    'or most devices are silent, which goes better with activity = "sporadic"'
)


def diagnose(network: Network, recording: Recording) -> str | None:
    """Return the cause and its cure, or None if no trial finds one."""
    samples = opening(network, recording)
    if cause := _plain_cause(network, recording, samples):
        return cause
    deadline = time.process_time() + PATIENCE
    # Bytes that are read as the wrong type hold any value at all.
    with np.errstate(all="ignore"):
        for cause in _Trials(network, recording, samples).all():
            if cause or time.process_time() > deadline:
                break
    return cause or other_network(network, recording) or clipping(samples)


def suspects(network: Network, recording: Recording) -> str:
    """Return what is left to check when no trial has found the cause."""
    rate, chip_rate = recording.sample_rate, network.chip_rate
    if not at_chip_rate(network, recording):
        return (
            f"no signal of this network is found at a sample rate of {rate:,.0f}; "
            "check the rate, the network file and the tuning"
        )
    if rate and rate != chip_rate * (1 if recording.is_complex else 2):
        return (
            f"its sample rate is {rate:,.0f}, but it was read at chip_rate = {chip_rate:,.0f}; "
            'another rate needs channel = "radio", a beacon, I and Q, and 2 or more samples a chip'
        )
    mono = "" if recording.is_complex else "it has one channel, so Q may be missing; or else "
    return (
        f"{mono}the network may be another, the sample rate wrong, or the signal absent or too "
        "weak; after a long lead-in, try --start with --find-start"
    )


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
    """Each generator makes one trial a step, and yields its finding or None."""

    def __init__(self, network: Network, recording: Recording, samples: Array) -> None:
        self._network, self._recording, self._samples = network, recording, samples
        self._trial = Trial(network)
        self._rate = None if at_chip_rate(network, recording) else recording.sample_rate

    def all(self) -> Iterator[str | None]:
        """The cheap ones come first."""
        if self._recording.is_complex:
            # A wrong turn can give some messages too, so the best one counts.
            count, finding = max(self._turns(), key=lambda turn: turn[0])
            yield finding if count else None
        yield from self._types()
        if self._recording.is_complex:
            yield from self._rates()
        yield from self._networks()
        if self._rate is None:
            yield from self._offsets()
        elif self._network.activity == "always":
            yield self._beacon_alone(self._rate)

    def _hears(self, samples: Array, trial: Trial) -> int:
        if not np.iscomplexobj(samples):
            return trial.hears(samples)
        if trial.network.channel_uses % 2:
            return 0
        rate = self._recording.sample_rate if trial.network.channel == "radio" else None
        return (trial.behind_beacon(samples, rate)[1] if rate else 0) or trial.hears(samples)

    def _changed(self, **changes: Any) -> int:
        samples = opening(self._network, dataclasses.replace(self._recording, dc=0, **changes))
        return self._hears(samples - samples.mean() if self._recording.dc else samples, self._trial)

    def _turns(self) -> Iterator[tuple[int, str]]:
        for key in ("swap_iq", "negate_q"):
            count = self._changed(**{key: not getattr(self._recording, key)})
            yield count, mirror_cure(self._recording, key)
        for degrees in _DEGREES if self._network.channel == "coherent" else ():
            turned = self._samples * np.complex64(np.exp(-1j * np.radians(degrees)))
            cure = 'a network with channel = "radio" copes with any phase'
            yield self._trial.hears(turned), f"its carrier phase is off by about {degrees}°; {cure}"

    def _types(self) -> Iterator[str | None]:
        given = self._recording.sample_type
        for name in _TYPES:
            other = SampleType.named(name)
            heard = other != given and self._changed(sample_type=other, first_channel=False)
            yield f"its sample type is {name}, not {given}; add --type {name}" if heard else None

    def _rates(self) -> Iterator[str | None]:
        rates = {*RADIO_RATES, *(ratio * self._network.chip_rate for ratio in _RATIOS)}
        for rate in sorted(rates - {self._rate}) if self._network.channel == "radio" else ():
            found = self._trial.behind_beacon(self._samples, rate)[0]
            yield f"its sample rate is {rate:,.0f}; add --rate {rate:.0f}" if found else None
        for ratio in _RATIOS:
            finding = (
                f"its sample rate is {ratio} times the chip rate, and it has no beacon to take "
                "the timing from; resample it to one sample a chip"
            )
            yield finding if self._trial.hears(self._samples[::ratio]) else None

    def _offsets(self) -> Iterator[str | None]:
        for offset, heard in self._trial.offsets(self._samples):
            yield f"frames are offset by {offset:,} samples; add --find-start" if heard else None

    def _networks(self) -> Iterator[str | None]:
        for other in _relatives(self._network):
            values = dataclasses.asdict(other).items()
            changes = [f"{k} = {v!r}" for k, v in values if v != getattr(self._network, k)]
            if not self._hears(self._samples, Trial(other)):
                yield None
            elif other == dataclasses.replace(self._network, activity="sporadic"):
                # That decoder reports the few messages that stand out of a failed frame.
                yield clipping(self._samples) or f"frames are found, but {_TOO_HARD}"
            else:
                finding = f"it is of another network, and decodes with {', '.join(changes)}"
                yield f"{finding}; give its file with --network"

    def _beacon_alone(self, rate: float) -> str | None:
        if not self._trial.behind_beacon(self._samples, rate)[0]:
            return None
        return clipping(self._samples) or f"the beacon is found, but {_TOO_HARD}"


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
