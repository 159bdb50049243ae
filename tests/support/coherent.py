"""The paper's channel for tests, made without the library's own channel code."""

import numpy as np

from gmac_core import Encoder


def received(network, ebn0_db, frames, *, seed=1, activity=1.0):
    """Return seeded messages (n, D) and their noisy frames (n, M)."""
    rng = np.random.default_rng(seed)
    messages = rng.integers(0, 1 << network.bits, (frames, network.devices))
    messages[rng.random(messages.shape) >= activity] = -1
    deviation = (2 * network.bits * 10 ** (ebn0_db / 10)) ** -0.5
    noise = rng.standard_normal((frames, network.channel_uses), dtype=np.float32)
    return messages, Encoder(network).frames(messages) + np.float32(deviation) * noise


def error_rate(messages, result):
    """Return the share of sent messages that were wrong, missed or in a failed frame."""
    lost = (result.messages != messages) | ~result.ok[:, None]
    return lost[messages >= 0].mean()
