"""The disc over which devices lie, in both radio channel models."""

import numpy as np

from gmac_core.air.period import GUARD, round_trip
from gmac_core.errors import InputError
from gmac_core.network.model import Network
from gmac_core.units import Array


def distances(network: Network, random: np.random.Generator) -> Array:
    """Return each device's distance as a share of the radius. None is at the very centre."""
    return np.sqrt(random.uniform(1e-4, 1, network.devices))


def guarded_delay(network: Network, max_range: float, excess: float = 0.0) -> float:
    """Return the round trip from the edge plus `excess`, in chips, if the guard holds that."""
    latest = round_trip(network, max_range) + excess
    if latest > GUARD:
        raise InputError(
            f"max_range = {max_range:g} brings bursts {latest:.1f} chips late, past the "
            f"guard's {GUARD}; use a shorter range or a lower chip_rate"
        )
    return latest
