"""`Conditions`: what a network is designed for, and how its devices then behave."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmac_core import checks
from gmac_core.air.pulse import ROLL_OFF
from gmac_core.decoder.peaks import detection_threshold
from gmac_core.errors import InputError
from gmac_core.impairments.settings import PRESETS
from gmac_core.network.model import Network, sending_chance
from gmac_core.station.reach import latest_delay
from gmac_core.theory import quadrature, radio
from gmac_core.theory.curves import Curve, Curves, tabulated

POWER_ERROR_DB = PRESETS["typical"].power_error_db
LEAST_ACTIVE = 1e-4
MAX_POWER_ERROR_DB = 4.0
# Further out the decoder's tracking no longer pulls in.
MAX_DELAY = 0.5


@dataclass(frozen=True)
class Conditions:
    """A network, apart from its frame length and profile, and what no network file records."""

    network: Network
    active: float
    power_error_db: float
    max_delay: float
    senders: int | None = None  # exactly so many at once, of which `active` is then the share
    max_range: float = 0.0

    @classmethod
    def of(
        cls,
        network: Network,
        active: float | None = None,
        power_error_db: float | None = None,
        max_delay: float | None = None,
        senders: int | None = None,
        max_range: float | None = None,
    ) -> "Conditions":
        """Return checked conditions, with the simulator's defaults."""
        radio_only = {
            "power_error_db": power_error_db,
            "max_delay": max_delay,
            "max_range": max_range,
        }
        for name, value in radio_only.items():
            if value is not None and network.channel != "radio":
                raise InputError(f'{name} = {value} needs channel = "radio"')
        for name, value in ("senders", senders), ("max_range", max_range):
            if value is not None and not network.packet_bytes:
                raise InputError(f"{name} = {value} is for coded packets; give their payload too")
        traffic = f"active = {active}"
        if senders is not None:
            if active is not None:
                raise InputError(f"senders = {senders} and {traffic} clash; give one")
            senders = checks.integer("senders", senders, 1, network.devices, "add devices")
            active, traffic = senders / network.devices, f"senders = {senders}"
        elif active is not None:
            checks.number("active", active, LEAST_ACTIVE, 1)
        if active is not None and active < 1 and network.activity != "sporadic":
            raise InputError(f'{traffic} needs activity = "sporadic"')
        latest_delay(network, max_range or 0)  # checks the range
        power_error_db = POWER_ERROR_DB if power_error_db is None else power_error_db
        return cls(
            network,
            sending_chance(network, active),
            checks.number("power_error_db", power_error_db, 0, MAX_POWER_ERROR_DB),
            checks.number("max_delay", 0 if max_delay is None else max_delay, 0, MAX_DELAY),
            senders,
            max_range or 0.0,
        )

    @cached_property
    def curves(self) -> Curves:
        """The curves of BS-AMP."""
        return self._radio_curves() if self.network.channel == "radio" else self._coherent_curves()

    def _coherent_curves(self) -> Curves:
        bits, sporadic = self.network.bits, self.network.activity == "sporadic"
        threshold = detection_threshold(self.network) if sporadic else -math.inf
        return tabulated(
            lambda s: quadrature.section_mse(quadrature.real_observation(s), bits, self.active),
            lambda s: quadrature.real_error_rate(s, bits, threshold),
        )

    def _radio_curves(self) -> Curves:
        bits, spread = self.network.bits, self.power_error_db
        peak = detection_threshold(self.network)
        threshold = math.sqrt(2) * peak if self.network.activity == "sporadic" else 0.0
        punctual = tabulated(
            lambda s: quadrature.section_mse(radio.radio_observation(s, spread), bits, self.active),
            lambda s: radio.radio_error_rate(s, bits, spread, threshold),
        )
        return Curves(*map(self._delayed, punctual))

    def _delayed(self, curve: Curve) -> Curve:
        """Return the mean of a curve over the delays. Samples between chips lose energy."""
        if not self.max_delay:
            return curve
        delays = self.max_delay * (np.arange(4) + 0.5) / 4
        kept = 1 - ROLL_OFF / 2 * np.sin(np.pi * delays) ** 2
        return lambda snr: curve(np.multiply.outer(snr, kept)).mean(axis=-1)


class Goal(NamedTuple):
    """A checked request."""

    conditions: Conditions
    ebn0_db: float
    error_rate: float
    every_level: bool
