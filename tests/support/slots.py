"""Slots of coded packets, and what a decoder makes of them."""

import numpy as np

from gmac_core import Network
from gmac_core.packets.sender import segment


def coded_network(channel="radio", devices=48, channel_uses=1024, **keys):
    keys = {"activity": "sporadic", "packet_bytes": 16, **keys}
    return Network(devices=devices, channel_uses=channel_uses, channel=channel, **keys)


def traffic(network, slots, senders, seed=1):
    """Return messages (n, D), and the packets in them. `senders` is a count, or the devices."""
    random, length = np.random.default_rng(seed), network.packet_frames
    messages, sent = np.full((slots * length, network.devices), -1), []
    for first in range(0, len(messages), length):
        is_count = isinstance(senders, int)
        for device in (
            sorted(random.permutation(network.devices)[:senders]) if is_count else senders
        ):
            payload = random.bytes(random.integers(1, network.packet_bytes + 1))
            messages[first : first + length, device] = segment(network, device, payload)
            sent.append((device, first + length - 1, payload))
    return messages, sent


def slot_results(decoder, frames):
    """Return all that the decoder found in frames from number 0 on."""
    return decoder.feed(range(len(frames)), np.ascontiguousarray(frames).view(np.float32))


def lost_of(sent, packets):
    """Return how many packets were lost, and insist that none is false or doubled."""
    assert len(set(packets)) == len(packets)
    assert set(packets) <= set(sent)
    return len(sent) - len(packets)
