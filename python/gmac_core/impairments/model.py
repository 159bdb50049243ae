"""`ChannelModel`: every device, the air and the base station's radio, at the radio's rate."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gmac_core import checks
from gmac_core.air.period import PeriodLayout, on_radio, samples_per_chip
from gmac_core.files import PathLike
from gmac_core.impairments.awgn import Noise, deviation_at
from gmac_core.impairments.capture import Capture
from gmac_core.impairments.propagation import FINE, MARGIN, Propagation
from gmac_core.impairments.receiver import RecordedNoise, digitise
from gmac_core.impairments.settings import Impairments, as_impairments
from gmac_core.network.frames import checked_messages
from gmac_core.network.limits import MAX_SEED
from gmac_core.network.model import Network, as_network, complex_samples
from gmac_core.radio.frontend import FrontEnd, centre_delay
from gmac_core.units import Array

SAMPLES_PER_CHIP = 4
# The base station hears its own beacon at this amplitude over a full uplink and its noise.
_OWN_BEACON = 3.0
_BATCH = 1 << 16  # frames times chips, or times devices if they are more


class ChannelModel:
    """Messages to the samples that a base station's radio would deliver, beacon included.

    Period 0 starts at sample 0. The samples depend on the seed, and not on how they are batched.
    With the front end behind it, in `frames`, it is an `UplinkChannel`.

    Args:
        network: A radio network, or the path of its file.
        ebn0_db: Of a device that arrives at its target.
        impairments: `Impairments`, or text such as "typical,echo=0.5".
        sample_rate: The radio's. By default it is 4 times the chip rate.
        seed: Selects the devices' places, their errors and the noise.
        noise: A recording at `sample_rate`, to take the place of white noise.
    """

    def __init__(
        self,
        network: Network | PathLike,
        ebn0_db: float,
        *,
        impairments: Impairments | str = "typical",
        sample_rate: float | None = None,
        seed: int = 0,
        noise: ArrayLike | None = None,
    ) -> None:
        self.network = network = on_radio(as_network(network))
        self.impairments = as_impairments(impairments)
        self.sample_rate = (
            SAMPLES_PER_CHIP * network.chip_rate if sample_rate is None else sample_rate
        )
        self._oversampling = samples_per_chip(network, self.sample_rate)
        self.period_samples = PeriodLayout.of(network).period * self._oversampling
        seed = checks.integer("seed", seed, 0, MAX_SEED)
        self.paths = Propagation(network, self.impairments, np.random.SeedSequence(seed))
        self._noise = (
            Noise(seed) if noise is None else RecordedNoise(noise, self._oversampling, seed)
        )
        self.set_ebn0_db(ebn0_db)
        self._load = network.devices / complex_samples(network)
        beacon = _OWN_BEACON * math.sqrt(self._load + 2 * self._deviation**2)
        self._capture = Capture(network, self.sample_rate, beacon_amplitude=beacon)

    @property
    def delay(self) -> Array:
        """Each device's delay in `frames`, (D,) in chips."""
        return self.paths.delay - centre_delay(self.network, self.impairments.max_range)

    def set_ebn0_db(self, ebn0_db: float) -> None:
        """Change the noise. The radio's gain follows, and the beacon stays as it was."""
        self._deviation = deviation_at(self.network, ebn0_db)

    def capture(self, messages: ArrayLike) -> Array:
        """Return the next periods' samples, complex64 at a full scale of 1, for messages (n, D)."""
        messages = checked_messages(self.network, messages)
        batch = max(_BATCH // max(complex_samples(self.network), self.network.devices), 1)
        periods = [
            self._received(self._capture.period(impulses, -MARGIN, 1 / FINE))
            for start in range(0, len(messages), batch)
            for impulses in self.paths.impulses(messages[start : start + batch])
        ]
        return np.concatenate([np.zeros(0, np.complex64), *periods])

    def frames(self, messages: ArrayLike) -> Array:
        """Return the next frames, complex64 (n, M/2): `capture`, then a front end on its clock."""
        frames = [frame.chips for frame in self._front_end.feed(self.capture(messages))]
        return np.array(frames, np.complex64).reshape(-1, complex_samples(self.network))

    def _received(self, signal: Array) -> Array:
        deviation = self._deviation * math.sqrt(self._oversampling)
        signal += self._noise.fill(np.empty_like(signal), deviation)
        return digitise(signal / math.sqrt(self._load + 2 * deviation**2), self.impairments)

    @cached_property
    def _front_end(self) -> FrontEnd:
        max_range = self.impairments.max_range
        return FrontEnd(self.network, self.sample_rate, start_time=0.0, max_range=max_range)
