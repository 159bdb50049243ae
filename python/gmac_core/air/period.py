"""How the beacon and the uplink share time. Part of the air interface: see docs/spec/beacon.md.

    | guard | beacon | guard | guard | uplink frame | guard |    one period

Places are counted in chips from the period's start, and a chip's place is the peak of its pulse.
"""

from dataclasses import dataclass

from gmac_core import checks
from gmac_core.errors import InputError
from gmac_core.network.model import Network, complex_samples

GUARD = 12
SHORTEST_BEACON = 288
# A longer frame needs a finer frequency, so its beacon grows by a step for each so many chips.
_BEACON_STEP, _CHIPS_PER_STEP = 96, 512

SAMPLES_PER_CHIP_RANGE = (2, 256)
MAX_PERIOD_SAMPLES = 1 << 24
SPEED_OF_LIGHT = 299_792_458.0
DEFAULT_RANGE = 1000.0  # metres


@dataclass(frozen=True)
class PeriodLayout:
    """The lengths, in chips, of a network's beacon and uplink frame."""

    beacon: int
    uplink: int

    @classmethod
    def of(cls, network: Network) -> "PeriodLayout":
        """Return a network's layout."""
        uplink = complex_samples(network)
        return cls(max(SHORTEST_BEACON, _BEACON_STEP * -(-uplink // _CHIPS_PER_STEP)), uplink)

    @property
    def period(self) -> int:
        """The chips from one beacon to the next."""
        return self.beacon + self.uplink + 4 * GUARD

    @property
    def uplink_start(self) -> int:
        """The place of the uplink frame's first chip. The beacon's is `GUARD`."""
        return self.beacon + 3 * GUARD


def samples_per_chip(network: Network, sample_rate: float) -> float:
    """Return the samples in a chip at a radio's rate, which need not be a whole number."""
    ratio = checks.number("sample_rate", sample_rate) / network.chip_rate
    fewest, most = SAMPLES_PER_CHIP_RANGE
    if not fewest <= ratio <= most:
        raise InputError(
            f"sample_rate = {sample_rate:,.0f} does not suit chip_rate = {network.chip_rate:,.0f}; "
            f"use {fewest} to {most} times the chip rate"
        )
    if ratio * PeriodLayout.of(network).period > MAX_PERIOD_SAMPLES:
        raise InputError(
            f"sample_rate = {sample_rate:,.0f} makes a period longer than the limit of "
            f"{MAX_PERIOD_SAMPLES:,} samples; use a lower rate or fewer channel uses"
        )
    return ratio


def round_trip(network: Network, metres: float) -> float:
    """Return the chips by which a device at this distance arrives late."""
    return 2 * metres / SPEED_OF_LIGHT * network.chip_rate


def on_radio(network: Network) -> Network:
    """Return `network` if its decoder copes with the phases that a radio gives."""
    if network.channel != "radio":
        raise InputError(
            f"channel = {network.channel!r} needs every device in phase, which no radio gives; "
            'use channel = "radio"'
        )
    return network


def frame_interval(network: Network) -> float:
    """Return the seconds from one frame to the next. On a radio a beacon lies between them."""
    chips = (
        PeriodLayout.of(network).period if network.channel == "radio" else network.channel_uses / 2
    )
    return chips / network.chip_rate
