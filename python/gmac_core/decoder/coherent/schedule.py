"""The order in which AMP visits the devices."""

from gmac_core.network.geometry import Geometry
from gmac_core.network.model import Network, amplitudes

SCHEDULES = ("serial", "parallel")

_SERIAL_BLOCKS = 16


def blocks_of(network: Network, schedule: str) -> list[range]:
    """Return the blocks of devices that are updated together, strongest first.

    The paper's schedule is "parallel": one block. In a "serial" one each block already sees the
    residual that the last one left, which takes fewer sweeps and collapses fewer frames.
    """
    geometry = Geometry.of(network)
    count = 1 if schedule == "parallel" else min(_SERIAL_BLOCKS, geometry.groups)
    edges = [geometry.groups * block // count * geometry.group_size for block in range(count)]
    blocks = map(range, edges, [*edges[1:], network.devices])
    levels = amplitudes(network)
    return sorted(blocks, key=lambda block: -round(levels[block.start : block.stop].mean(), 9))
