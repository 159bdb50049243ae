"""Small coded networks, and their signals."""

import dataclasses

from gmac_core import Encoder, Network
from gmac_core.impairments.awgn import Channel
from gmac_core.scoring.traffic import Traffic
from gmac_core.units import as_complex

CODED = Network(devices=16, channel_uses=256, packet_bytes=4, packet_frames=16)
SPORADIC = dataclasses.replace(CODED, activity="sporadic")
RADIO = dataclasses.replace(SPORADIC, channel="radio", codebook="constant-envelope")
SLOT, LENGTH = CODED.packet_frames, CODED.channel_uses // 2


def coded_traffic(slots, network=CODED, ebn0_db=9.0, **settings):
    """Return the packets of so many slots, and their complex frames (n, M/2)."""
    traffic, count = Traffic(network, **settings), slots * network.packet_frames
    clean = Encoder(network).frames(traffic.messages(0, count))
    frames = Channel(network, ebn0_db).apply(clean.ravel()).reshape(clean.shape)
    return traffic.packets(0, count), as_complex(frames)


def contents(reports):
    """Return packet reports in the form of `Packet`."""
    return [(report.device, report.frame, report.payload) for report in reports]
