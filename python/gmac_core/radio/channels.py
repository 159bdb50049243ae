"""`Channels`: the carriers on which a beacon is sought, and when each has its turn."""

import itertools
import math

from gmac_core import checks
from gmac_core.network.model import Network
from gmac_core.radio.detection import MAX_OFFSET


class Channels:
    """Covers the carrier's tolerance with as few wide searches as will do, side by side.

    Frequencies are in cycles a sample. A lower chip rate needs more channels but has longer
    periods, so the work in a second stays about the same.

    Attributes:
        centres: The channels, from the nearest to `frequency` on.
        max_offset: How far each reaches to either side, in cycles a chip.
        aliases: The whole chip rates that can lie between two carriers in them.
    """

    def __init__(
        self, network: Network, samples_per_chip: float, frequency: float, max_carrier_offset: float
    ) -> None:
        reach = min(search_reach(network, max_carrier_offset), samples_per_chip / 2)
        count = math.ceil(round(reach / MAX_OFFSET, 9))
        self.max_offset = reach / count
        offsets = [side * self.max_offset for side in range(1 - count, count, 2)]
        self.centres = [frequency + each / samples_per_chip for each in sorted(offsets, key=abs)]
        self.aliases = math.ceil(min(2 * reach, samples_per_chip / 2))

    def due(self, period: int, every: int) -> list[float]:
        """Return the channels whose turn it is, if each has one in `every` periods."""
        return self.centres[period % every :: every]

    def nearest(self, frequency: float) -> float:
        """Return the channel that holds a carrier best."""
        return min(self.centres, key=lambda centre: abs(centre - frequency))


def search_reach(network: Network, max_carrier_offset: float) -> float:
    """Return how far to either side the carrier is sought, in chip rates."""
    hertz = checks.number("max_carrier_offset", max_carrier_offset, 0)
    return max(hertz / network.chip_rate, MAX_OFFSET)


def stride(network: Network, periods: int) -> int:
    """Return the fewest periods, from these on, whose multiples meet every place between beacons.

    A search that recurs after a multiple of the beacon interval could fall in a gap for ever.
    """
    return next(n for n in itertools.count(periods) if math.gcd(n, network.beacon_interval) == 1)
