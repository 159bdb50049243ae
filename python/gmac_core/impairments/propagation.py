"""What happens to each device's burst on its way to the base station."""

import math

import numpy as np

from gmac_core.air.period import GUARD, PeriodLayout, round_trip
from gmac_core.air.pulse import SPAN, raised_cosine
from gmac_core.device.power import PowerControl
from gmac_core.errors import InputError
from gmac_core.impairments.power_error import PowerError
from gmac_core.impairments.settings import Impairments
from gmac_core.impairments.words import Words
from gmac_core.kernels.jit import kernel
from gmac_core.network.frames import SILENT
from gmac_core.network.model import Network
from gmac_core.radio.resampling import carrier
from gmac_core.units import Array, from_db

# Chips become impulses on a grid this much finer, so that one filter shapes all devices.
FINE = 16
# The grid runs this many chips past each end of the frame: as far as pulses fit in the guard.
MARGIN = GUARD - SPAN
_KNOTS = 32  # values of the fading, the phase noise and the delay in a frame
_SCATTERERS = 8
_CONTROL_LAG = 8  # periods from the beacons that a device has measured to its burst


class Propagation:
    """Each device's distance, loss, power control, offsets, fading and echo.

    Attributes:
        delay: (D,) the round trip, in chips.
        frequency: (D,) in cycles a frame.
        path_loss_db: (D,) over that of the disc's edge, before fading.
    """

    def __init__(self, network: Network, settings: Impairments, seed: np.random.SeedSequence):
        self._settings, self._layout = settings, PeriodLayout.of(network)
        self._words, self._chip = Words(network), 1 / network.chip_rate
        _check_delay(network, settings)
        self._random = random = np.random.default_rng(seed)
        devices = network.devices
        radius = np.sqrt(random.uniform(1e-4, 1, devices))
        self.delay = radius * round_trip(network, settings.max_range)
        self.path_loss_db = 10 * settings.path_loss_exponent * np.log10(radius)
        self.path_loss_db += settings.shadowing_db * random.standard_normal(devices)
        self._control = PowerControl(network, max_power_db=settings.headroom_db)
        self._power_error = PowerError(network, settings.power_error_db, random)
        offset = settings.carrier_offset * random.uniform(-1, 1, devices)
        self.frequency = offset * self._chip * self._layout.uplink
        self._stretch = 1e-6 * settings.clock_ppm * random.uniform(-1, 1, devices)
        self._echo = settings.echo * np.exp(2j * np.pi * random.random(devices))
        angles, self._phases = 2 * np.pi * random.random((2, devices, _SCATTERERS))
        self._shifts = 2 * np.pi * settings.doppler * self._chip * np.cos(angles)
        knots = (np.arange(_KNOTS) + 0.5) / _KNOTS * self._layout.uplink
        self._turns = np.exp(1j * self._shifts[..., None] * knots)
        self._frame = 0

    def impulses(self, messages: Array) -> Array:
        """Return the next frames on the fine grid, `MARGIN` included, for messages (n, D)."""
        chips = self._layout.uplink
        gains, delays = map(np.array, zip(*(self._draw() for _ in messages), strict=True))
        planes = np.zeros((len(messages), FINE, chips + 2 * MARGIN), np.complex64)
        for device in np.flatnonzero((messages != SILENT).any(axis=0)):
            frames = np.flatnonzero(messages[:, device] != SILENT)
            turning = carrier(self.frequency[device] / chips, 0, chips)
            words = self._words.of(device, messages[frames, device], turning)
            for strength, late in (1, 0), (self._echo[device], self._settings.echo_delay):
                if strength:
                    path = (strength * gains[frames, device]).astype(np.complex64)
                    starts = MARGIN + late + delays[frames, device]
                    _scatter(words, path, starts, self._stretch[device], frames, planes)
        return planes.transpose(0, 2, 1).reshape(len(messages), -1)

    def _draw(self) -> tuple[Array, Array]:
        """Return the next burst's gains (D, _KNOTS) and delays (D,)."""
        settings, random, devices = self._settings, self._random, len(self.delay)
        path = from_db(-self.path_loss_db / 2)
        overlap = 2 * self._echo.real * raised_cosine(settings.echo_delay)
        measured = path * np.sqrt(1 + settings.echo**2 + overlap)
        measured *= np.abs(self._fade(self._frame - _CONTROL_LAG)[:, 0])
        level = path * self._control.setting(measured).gain
        level *= from_db(self._power_error.draw_db(1)[0] / 2)
        wander = 2 * np.pi * settings.linewidth * self._chip * self._layout.uplink / _KNOTS
        phase = math.sqrt(wander) * random.standard_normal((devices, _KNOTS)).cumsum(axis=1)
        phase += 2 * np.pi * random.random((devices, 1))
        gains = level[:, None] * np.exp(1j * phase) * self._fade(self._frame)
        self._frame += 1
        return gains, self.delay + settings.jitter * random.standard_normal(devices)

    def _fade(self, frame: int) -> Array:
        """Return Rician gains (D, _KNOTS): a steady part and a sum of Doppler-shifted ones."""
        share = self._settings.fading
        if not share:
            return np.ones((len(self.delay), 1))
        starts = np.exp(1j * (self._phases + self._shifts * frame * self._layout.period))
        scattered = (starts[:, None] @ self._turns)[:, 0]
        return math.sqrt(1 - share) + math.sqrt(share / _SCATTERERS) * scattered


def _check_delay(network: Network, settings: Impairments) -> None:
    latest = round_trip(network, settings.max_range) + bool(settings.echo) * settings.echo_delay
    if latest > MARGIN:
        raise InputError(
            f"max_range = {settings.max_range:g} brings bursts {latest:.1f} chips late, past the "
            f"guard's {MARGIN}; use a shorter range or a lower chip_rate"
        )


@kernel
def _scatter(
    words: Array, gains: Array, starts: Array, stretch: float, frames: Array, planes: Array
) -> None:
    """Add each word to its frame, shared between the two planes that its delay falls between."""
    chips = words.shape[1]
    for word in range(len(words)):
        for knot in range(_KNOTS):
            low, high = knot * chips // _KNOTS, (knot + 1) * chips // _KNOTS
            place = FINE * (starts[word] + stretch * (low + high) / 2)
            for cell in range(math.floor(place), math.floor(place) + 2):
                shift, plane = divmod(cell, FINE)
                gain = gains[word, knot] * np.float32(1 - abs(place - cell))
                first, last = max(low, -shift), min(high, planes.shape[2] - shift)
                source = words[word, first:]
                target = planes[frames[word], plane, first + shift :]
                for k in range(last - first):
                    target[k] += gain * source[k]
