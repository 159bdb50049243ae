"""What a base station sends, and what it would capture on a perfect channel."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from gmac_core import checks
from gmac_core.decoder.api import real_frames
from gmac_core.files import PathLike
from gmac_core.network.model import Network, as_network
from gmac_core.radio.beacon import Beacon
from gmac_core.radio.burst import Burst, Timeline, shape_burst
from gmac_core.radio.frontend import centre_delay
from gmac_core.radio.layout import DEFAULT_RANGE, GUARD, Layout, samples_per_chip
from gmac_core.radio.pulse import Pulse
from gmac_core.units import Array, as_complex

BEACON_AMPLITUDE = 0.5


class Downlink:
    """The base station's beacons. Period 0 starts at sample 0, and `amplitude` is their rms."""

    def __init__(
        self, network: Network, sample_rate: float, amplitude: float = BEACON_AMPLITUDE
    ) -> None:
        self.pulse = Pulse(samples_per_chip(network, sample_rate))
        self._amplitude = checks.number("amplitude", amplitude, 0, 1e6)
        self._beacon = Beacon(network)
        chip = Fraction(float(sample_rate)) / Fraction(network.chip_rate)
        self._period = Layout.of(network).period * chip

    def start(self, frame: int) -> Fraction:
        """Return the position at which a frame's period starts."""
        return frame * self._period

    def burst(self, frame: int) -> Burst:
        """Return a frame's beacon."""
        return self.place(frame, self._amplitude * self._beacon.chips(frame), GUARD)

    def place(self, frame: int, chips: Array, first: float, spacing: float = 1.0) -> Burst:
        """Return a burst whose first chip is `first` chips into a frame's period."""
        whole, part = divmod(self.start(frame), 1)
        step = self.pulse.samples_per_chip
        burst = shape_burst(self.pulse, chips, float(part) + first * step, spacing * step)
        return burst._replace(position=burst.position + whole)


class Capture:
    """Turns consecutive frames into a radio's samples, each frame behind its beacon.

    `FrontEnd` with its defaults gives the frames back. The samples have the power of the chips,
    and the beacon has an rms of `beacon_amplitude`.
    """

    def __init__(
        self,
        network: Network | PathLike,
        sample_rate: float,
        *,
        beacon_amplitude: float = BEACON_AMPLITUDE,
        first_frame: int = 0,
    ) -> None:
        self.network = as_network(network)
        self._downlink = Downlink(self.network, sample_rate, beacon_amplitude)
        self._frame = checks.integer("first_frame", first_frame, 0, (1 << 63) - 1)
        self._uplink_start = Layout.of(self.network).uplink_start
        self._timeline = Timeline()
        self._timeline.position = math.floor(self._downlink.start(self._frame))

    def feed(self, frames: ArrayLike) -> Array:
        """Return the samples of whole periods for frames, real (n, M) or complex (n, M/2)."""
        delay = centre_delay(self.network, DEFAULT_RANGE)
        periods = [self.period(c, delay) for c in as_complex(real_frames(self.network, frames))]
        return np.concatenate([np.zeros(0, np.complex64), *periods])

    def period(self, impulses: Array, delay: float, spacing: float = 1.0) -> Array:
        """Return the next period, with uplink pulses `spacing` chips apart and `delay` late."""
        frame, first = self._frame, self._uplink_start + delay
        self._timeline.add(self._downlink.burst(frame))
        self._timeline.add(self._downlink.place(frame, impulses, first, spacing))
        self._frame += 1
        end = math.floor(self._downlink.start(self._frame))
        return self._timeline.read(end - self._timeline.position)
