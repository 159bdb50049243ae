"""Whether decoded frames hold more than noise would seem to."""

import math

from gmac_core.decoder.result import Result
from gmac_core.decoder.verdict import AMPLE_EVIDENCE
from gmac_core.network.frames import SILENT
from gmac_core.network.model import Network
from gmac_core.network.slots import CHECK_BYTES
from gmac_core.units import Array

# A message of this confidence is sure, and at most this share of false alarms is.
SURE = 0.999
SURE_FALSE_ALARMS = 0.01
# Noise passes one trial with a chance under e^-16, so a search of thousands finds nothing in it.
EVIDENCE = 16.0


def sure_messages(result: Result) -> Array:
    """Return the number of sure messages in each frame."""
    sure = (result.confidence > SURE) & (result.messages != SILENT)
    return sure.sum(axis=1) * result.ok


def sure_by_chance(network: Network) -> float:
    """Return about how many sure messages a frame of noise gives."""
    if network.packet_bytes:
        return network.devices / 256**CHECK_BYTES  # only a packet's messages are reported
    if network.activity == "sporadic":
        return network.devices * network.false_alarm * SURE_FALSE_ALARMS
    return max(network.false_alarm**network.devices, math.exp(-AMPLE_EVIDENCE))


def is_beyond_chance(network: Network, count: int, frames: int) -> bool:
    """Tell whether so many sure messages in so many frames prove a signal."""
    expected = sure_by_chance(network) * frames
    # Chernoff's bound on a Poisson count.
    return count > expected and count * math.log(count / expected) - count + expected > EVIDENCE
