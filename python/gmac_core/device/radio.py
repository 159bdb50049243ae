"""`RadioDevice`: listens to the beacon, and answers it with corrected, timed bursts."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gmac_core import checks
from gmac_core.air.period import PeriodLayout, on_radio, samples_per_chip
from gmac_core.codebook.encoder import Encoder
from gmac_core.device.loop_delay import LoopDelayMeter
from gmac_core.device.outbox import outbox_for
from gmac_core.device.power import PathEstimator, PowerControl
from gmac_core.network.frames import SILENT, antenna_streams
from gmac_core.network.model import Network
from gmac_core.radio.burst import Burst, shape_burst
from gmac_core.radio.lock import BeaconLock, Period
from gmac_core.radio.resampling import PulseFilter
from gmac_core.radio.sample_buffer import SampleBuffer
from gmac_core.units import Array, amplitude, as_complex, to_db

LEAD = 0.05  # seconds
MAX_LEAD = 2.0
POWER_SUM_DB = -60.0
MAX_POWER_DBFS = -9.0  # Gaussian codewords then peak near full scale

_SETTLED = 4  # beacons before the first burst
_CLOCK_MARGIN = 1.001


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


class RadioDevice:
    """One device. It sends from its `outbox` while it hears the beacon, and is silent otherwise.

    Args:
        packets: Whether the outbox takes payloads, and not messages.
        spread_slots: As for `SlotOutbox`.
        copies: Likewise.
        lead: The seconds by which a burst is ready before its time, for the host's latency.
        loop_delay: The seconds from a transmit sample to the receive sample at the same
            instant on the air. By default it is measured.
        power_sum_db: The power sent plus the beacon's power as heard, both over full scale.
        max_power_db: The most that is sent, over full scale.

    Attributes:
        state: "no_beacon", "measuring" (the loop delay), "ok", or "limited" (by `max_power_db`).
        ahead: The samples by which a transmit stream should run ahead of the receive stream.
    """

    def __init__(
        self,
        network: Network,
        device: int,
        sample_rate: float,
        *,
        packets: bool = False,
        spread_slots: int = 1,
        copies: int = 1,
        lead: float = LEAD,
        loop_delay: float | None = None,
        power_sum_db: float = POWER_SUM_DB,
        max_power_db: float = MAX_POWER_DBFS,
    ) -> None:
        self.outbox = outbox_for(
            on_radio(network), device, packets=packets, spread_slots=spread_slots, copies=copies
        )
        self._network, self._number, self._layout = network, int(device), PeriodLayout.of(network)
        self._pulse = PulseFilter(samples_per_chip(network, sample_rate))
        self._rate, self._encoder = float(sample_rate), Encoder(network)
        self._given_delay: float | None = None
        if loop_delay is not None:
            seconds = checks.number("loop_delay", loop_delay, -MAX_LEAD, MAX_LEAD)
            self._given_delay = seconds * self._rate
        self._lead = checks.number("lead", lead, 0, MAX_LEAD) * self._rate
        self._control = PowerControl(network, self._number, max_power_db=max_power_db)
        self.set_power_sum_db(power_sum_db)
        self.restart()
        self._chips(0)  # compiles before samples flow

    def restart(self) -> None:
        """Begin new receive and transmit streams. The outbox is kept."""
        self._buffer = SampleBuffer(self._rate, self._pulse)
        self._lock = BeaconLock(self._network, [self._buffer])
        self._loop = LoopDelayMeter(self._network, self._number, self._buffer)
        self._loop.delay = self._given_delay
        self._estimator, self._path = PathEstimator(), 0.0
        self.state, self.ahead = "no_beacon", math.ceil(self._lead)
        self._free_from = 0

    def set_power_sum_db(self, power_sum_db: float) -> None:
        self._power_sum = amplitude("power_sum_db", power_sum_db)

    def feed(self, samples: ArrayLike, time: Fraction | float | None = None) -> list[Transmission]:
        """Take received samples, with the radio's time at the first, and return what to send."""
        self._buffer.append(antenna_streams(samples, 1)[0], time)
        planned = [self._answer(period) for period in self._lock.periods()]
        self._buffer.forget(self._lock.needs_from)
        if not self._lock.locked:
            self.state = "no_beacon"
        return [transmission for transmission in planned if transmission]

    def _answer(self, period: Period) -> Transmission | None:
        if heard := period.heard:
            self._path = self._estimator.update(abs(heard.gain), math.sqrt(heard.noise))[0, 0]
        if period.beacons < _SETTLED:
            self.state = "no_beacon"
            return None
        if self._given_delay is None:
            self._loop.listen(period)
        delay = self._loop.delay or 0.0
        self.ahead = max(self.ahead, math.ceil(self._lead - delay))
        nominal = self._layout.period * self._pulse.samples_per_chip
        periods = math.ceil(_CLOCK_MARGIN * (self.ahead + delay) / nominal)
        place = periods * self._layout.period + self._layout.uplink_start
        first = period.start + place * period.step - delay
        if first - self._pulse.reach < self._free_from:
            return None
        gain, shortfall_db = self._control.setting(self._path / self._power_sum)
        if self._loop.delay is None:
            self.state = "measuring"
            probe = self._loop.probe(first, period.step)
            return probe and self._transmission(gain * probe[0], probe[1], period, None)
        self.state = "limited" if shortfall_db else "ok"
        return self._send(period._replace(frame=period.frame + periods), first, float(gain))

    def _send(self, period: Period, first: float, gain: float) -> Transmission | None:
        message = int(self.outbox.take(1, gain > 0, period.frame)[0])
        if message == SILENT:
            return None
        chips = self._chips(message)
        if self._given_delay is None:
            self._loop.expect(chips, first + (self._loop.delay or 0.0), period.step)
        power_db = float(to_db(np.mean(np.abs(gain * chips) ** 2)))
        ppm = 1e6 * (period.step / self._pulse.samples_per_chip - 1)
        sent = Sent(period.frame, message, power_db, period.frequency * self._rate, ppm)
        return self._transmission(gain * chips, first, period, sent)

    def _chips(self, message: int) -> Array:
        word = as_complex(self._encoder.device_codewords(self._number, [message])[0])
        return word * math.sqrt(len(word))

    def _transmission(
        self, chips: Array, first: float, period: Period, sent: Sent | None
    ) -> Transmission:
        burst = shape_burst(self._pulse, chips, first, period.step, period.frequency)
        self._free_from = burst.position + len(burst.samples)
        return Transmission(burst, self._buffer.time_at(burst.position), sent)
