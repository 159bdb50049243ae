"""The radio channel as the decoder sees it: one sample a chip, after the matched filter."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gmac_core import checks, units
from gmac_core.air.period import round_trip
from gmac_core.air.pulse import ROLL_OFF, raised_cosine
from gmac_core.codebook.encoder import Encoder
from gmac_core.files import PathLike
from gmac_core.impairments.power_error import PowerError
from gmac_core.network import limits
from gmac_core.network.frames import checked_messages, chip_times
from gmac_core.network.model import Network, as_network, complex_samples, frame_bits
from gmac_core.radio.frontend import centre_delay
from gmac_core.units import Array

_INTERPOLATION_ERROR = 1e-3
# Zeros behind a frame, which keep the pulses of its end from wrapping round to its start.
_GUARD_CHIPS = 64


class ChipChannel:
    """An `UplinkChannel` in which each device has its own phase, power error, delay and frequency.

    The frames depend on the seed, and not on how they are batched.

    Args:
        network: A `Network`, or the path of its file.
        ebn0_db: Of a device with no power error, at the profile's mean power.
        seed: Selects the devices' errors and the noise.
        power_error_db: The deviation of a device's power, which is log-normal. On a network with
            coded packets it is fixed for a slot.
        max_delay: Delays are fixed, and uniform within this many chips either way.
        max_frequency: So are frequency offsets, in cycles a frame.
        redraw: Whether phases and power errors are drawn for each frame, or only once.
        roll_off: Of the raised-cosine pulse. 0 delays by ideal interpolation.
        max_range: Devices lie evenly over a disc of this radius, in metres. Their round trips add
            to the delays, less the delay at which a front end samples such a cell.

    Attributes:
        delay: (D,) in chips. Late is positive.
        frequency: (D,) in cycles a frame.
    """

    def __init__(
        self,
        network: Network | PathLike,
        ebn0_db: float,
        *,
        seed: int = 0,
        power_error_db: float = 1.0,
        max_delay: float = 0.0,
        max_frequency: float = 0.0,
        redraw: bool = True,
        roll_off: float = ROLL_OFF,
        max_range: float = 0.0,
    ) -> None:
        network = as_network(network)
        self._encoder = Encoder(network)
        self._chips = complex_samples(network)
        level = checks.number("ebn0_db", ebn0_db, -300, 300)
        self._deviation = math.sqrt(units.noise_variance(frame_bits(network), level))
        spread = checks.number("power_error_db", power_error_db, 0, limits.MAX_LEVEL_DB)
        self._roll_off = checks.number("roll_off", roll_off, 0, 1)
        seeds = np.random.SeedSequence(checks.integer("seed", seed, 0, 2**128)).spawn(4)
        paths, self._phases, powers, self._noise = map(np.random.default_rng, seeds)
        self._power_error = PowerError(network, spread, powers)
        delay, frequency = paths.uniform(-1, 1, (2, network.devices))
        self.delay = delay * checks.number("max_delay", max_delay, 0, 2)
        farthest = checks.number(
            "max_range", max_range, 0, _GUARD_CHIPS / 4 / round_trip(network, 1)
        )
        self.delay += np.sqrt(paths.random(network.devices)) * round_trip(network, farthest)
        self.delay -= centre_delay(network, farthest)
        self.frequency = frequency * checks.number("max_frequency", max_frequency, 0, 2)
        self._fixed_gains = None if redraw else self._draw_gains(1)

    def frames(self, messages: ArrayLike) -> Array:
        """Return the next frames, complex64 (n, M/2), for messages (n, D)."""
        messages = checked_messages(self._encoder.network, messages)
        count = len(messages)
        gains = self._draw_gains(count) if self._fixed_gains is None else self._fixed_gains
        signal = self._superposed(messages, gains)
        noise = self._noise.standard_normal((count, 2 * self._chips), np.float32)
        return (signal + self._deviation * units.as_complex(noise)).astype(np.complex64)

    def _draw_gains(self, count: int) -> Array:
        powers = units.from_db(self._power_error.draw_db(count))
        return np.sqrt(powers) * np.exp(2j * np.pi * self._phases.random(powers.shape))

    def _superposed(self, messages: Array, gains: Array) -> Array:
        # A few delays and frequencies stand in for all, so the cost is a few sums of codewords
        # and not one filter for each device.
        time = chip_times(self._chips)
        signal = np.zeros(self._chips, np.complex64)
        for delay, share in _interpolation(self.delay):
            shifted = [
                units.as_complex(self._encoder.frames(messages, gains * share * weights))
                * np.exp(2j * np.pi * frequency * time).astype(np.complex64)
                for frequency, weights in _interpolation(self.frequency)
            ]
            signal = signal + self._delayed(np.sum(shifted, axis=0), delay)
        return signal

    def _delayed(self, frames: Array, delay: float) -> Array:
        if delay == 0:
            return frames
        length = self._chips + _GUARD_CHIPS
        pulse = raised_cosine(np.fft.fftfreq(length, 1 / length) - delay, self._roll_off)
        return np.fft.ifft(np.fft.fft(frames, length) * np.fft.fft(pulse))[:, : self._chips]


def _interpolation(values: Array) -> list[tuple[float, Array]]:
    """Return Chebyshev nodes, and Lagrange weights that give exp(jωx) at `values` for |ω| ≤ π."""
    middle, reach = (values.max() + values.min()) / 2, np.ptp(values) / 2
    count = 1
    while 2 * (math.pi * reach / 2) ** count / math.factorial(count) > _INTERPOLATION_ERROR:
        count += 1
    nodes = middle + reach * np.polynomial.chebyshev.chebpts1(count)
    others = [np.delete(nodes, index) for index in range(count)]
    return [
        (node, np.prod((values[:, None] - rest) / (node - rest), axis=1))
        for node, rest in zip(nodes, others, strict=True)
    ]
