"""`Downlink`: the beacons that a base station sends."""

from fractions import Fraction

from gmac_core import checks
from gmac_core.air.beacon import Beacon
from gmac_core.air.period import GUARD, PeriodLayout, has_beacon, samples_per_chip
from gmac_core.network.model import Network
from gmac_core.radio.burst import Burst, shape_burst
from gmac_core.radio.resampling import PulseFilter
from gmac_core.units import Array

BEACON_AMPLITUDE = 0.5


class Downlink:
    """The base station's beacons. Period 0 starts at sample 0, and `amplitude` is their rms."""

    def __init__(
        self, network: Network, sample_rate: float, amplitude: float = BEACON_AMPLITUDE
    ) -> None:
        self.pulse = PulseFilter(samples_per_chip(network, sample_rate))
        self._amplitude = checks.number("amplitude", amplitude, 0, 1e6)
        self._network, self._beacon = network, Beacon(network)
        chip = Fraction(float(sample_rate)) / Fraction(network.chip_rate)
        self._period = PeriodLayout.of(network).period * chip

    def start(self, frame: int) -> Fraction:
        """Return the position at which a frame's period starts."""
        return frame * self._period

    def burst(self, frame: int) -> Burst | None:
        """Return a frame's beacon, or None if its period has none."""
        if not has_beacon(self._network, frame):
            return None
        return self.place(frame, self._amplitude * self._beacon.chips(frame), GUARD)

    def place(self, frame: int, chips: Array, first: float, spacing: float = 1.0) -> Burst:
        """Return a burst whose first chip is `first` chips into a frame's period."""
        whole, part = divmod(self.start(frame), 1)
        step = self.pulse.samples_per_chip
        burst = shape_burst(self.pulse, chips, float(part) + first * step, spacing * step)
        return burst._replace(position=burst.position + whole)
