"""Small radio networks and their frames, for the tests of the radio decoder."""

import numpy as np

from gmac_core import Network
from gmac_core.impairments.chips import ChipChannel

OFFSETS = {"max_delay": 0.5, "max_frequency": 0.1}


def radio_network(devices=32, channel_uses=1024, **keys):
    return Network(devices=devices, channel_uses=channel_uses, channel="radio", **keys)


def random_messages(network, frames, activity=1.0, seed=1):
    rng = np.random.default_rng(seed)
    messages = rng.integers(0, 1 << network.bits, (frames, network.devices))
    return np.where(rng.random(messages.shape) < activity, messages, -1)


def on_air(network, ebn0_db, frames, activity=1.0, seed=1, **options):
    """Return messages, their frames, and the channel, which knows the true paths."""
    messages = random_messages(network, frames, activity, seed)
    channel = ChipChannel(network, ebn0_db, seed=seed, **options)
    return messages, channel.frames(messages), channel


def noise_frames(network, frames, seed=2):
    return np.random.default_rng(seed).standard_normal((frames, network.channel_uses))


def losses(messages, result):
    """Return which sent messages were wrong, missed or in a failed frame."""
    return ((result.messages != messages) | ~result.ok[:, None]) & (messages >= 0)
