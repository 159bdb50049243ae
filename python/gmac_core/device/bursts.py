"""`BurstMaker`: a device's chips become bursts, within its duty cycle."""

import math
from fractions import Fraction
from typing import NamedTuple

from gmac_core.air.period import PeriodLayout
from gmac_core.codebook.encoder import Encoder
from gmac_core.device.budget import DutyBudget
from gmac_core.network.model import Network
from gmac_core.radio.burst import PADDING, Burst, shape_burst
from gmac_core.radio.lock import Period
from gmac_core.radio.resampling import PulseFilter
from gmac_core.units import Array, as_complex

CLOCK_MARGIN = 1.001  # the most by which a chip is longer than its nominal length


class Sent(NamedTuple):
    """What a burst holds, and what the beacon told the device."""

    frame: int
    message: int
    power_db: float  # over full scale
    carrier_offset: float  # the base station's carrier minus the device's, in Hz
    clock_ppm: float  # by how much the device's clock runs fast


class Transmission(NamedTuple):
    """A burst for the radio."""

    burst: Burst
    time: Fraction  # of its first sample, on the radio's clock
    sent: Sent | None  # None for a probe


class BurstMaker:
    """Shapes one device's bursts, and takes each one's air time from a `DutyBudget`.

    Args:
        longest: The frames of the longest packet.
    """

    def __init__(
        self, network: Network, device: int, pulse: PulseFilter, duty_cycle: float, longest: int
    ) -> None:
        self._device, self._pulse, self._encoder = device, pulse, Encoder(network)
        self._rate, layout = pulse.samples_per_chip * network.chip_rate, PeriodLayout.of(network)
        self._frame, self._probe = self._air_time(layout.uplink), self._air_time(layout.beacon)
        self._budget = DutyBudget(duty_cycle, longest * self._frame + self._probe)
        self.chips(0)  # compiles before samples flow

    def pass_time(self, samples: int) -> None:
        """Earn air time for samples that have been received."""
        self._budget.earn(samples / self._rate)

    def affords(self, *, frames: int = 0, probes: int = 0) -> bool:
        """Tell whether the budget holds so many bursts."""
        return self._budget.seconds >= frames * self._frame + probes * self._probe

    def chips(self, message: int) -> Array:
        """Return a message's chips, at the device's level in the network's power profile."""
        word = as_complex(self._encoder.device_codewords(self._device, [message])[0])
        return word * math.sqrt(len(word))

    def burst(self, chips: Array, first: float, period: Period) -> Burst:
        """Return chips from the position `first`, on the base station's clock and carrier."""
        burst = shape_burst(self._pulse, chips, first, period.step, period.frequency)
        self._budget.spend(len(burst.samples) / self._rate)
        return burst

    def _air_time(self, chips: int) -> float:
        """Return the most seconds that a burst keeps the transmitter on, with tails and padding."""
        body = math.ceil(CLOCK_MARGIN * chips * self._pulse.samples_per_chip)
        return (body + 2 * self._pulse.reach + PADDING) / self._rate
