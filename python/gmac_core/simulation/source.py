"""A chunk's messages and received frames, from the point's seed and the chunk's place alone."""

import numpy as np

from gmac_core.codebook.encoder import Encoder
from gmac_core.decoder.radio.tracker import WARM_UP
from gmac_core.impairments.uplink import channel_for
from gmac_core.scoring.traffic import Traffic
from gmac_core.simulation.point import Point, channel_settings
from gmac_core.units import Array

# These sizes decide which noise a frame gets, so a change needs a new version of the result file.
_CHUNK_SAMPLES = 1 << 20
_CHUNK_FRAMES = 256
_DENSE_CHUNK_FRAMES = 64


def chunk_size(point: Point) -> int:
    """Return the frames that are simulated, counted and saved as one piece."""
    network = point.network
    most = _DENSE_CHUNK_FRAMES if network.codebook == "iid" else _CHUNK_FRAMES
    return max(
        min(most, _CHUNK_SAMPLES // max(network.channel_uses, network.devices)), warm_up(point), 1
    )


def warm_up(point: Point) -> int:
    """Return the frames that come before each chunk."""
    return WARM_UP if point.max_delay or point.max_frequency or point.impairments else 0


def transmit(point: Point, first: int, encoder: Encoder) -> tuple[Array, Array]:
    """Return the messages and the received frames of the chunk at frame `first`, with warm-up."""
    count = warm_up(point) + min(chunk_size(point), point.frames - first)
    seeds = np.random.SeedSequence(point.seed, spawn_key=[first]).generate_state(2, np.uint64)
    traffic_seed, channel_seed = (int(seed) >> 1 for seed in seeds)
    network = point.network
    messages = Traffic(network, activity=point.active, seed=traffic_seed).messages(0, count)
    settings = channel_settings(point)
    channel = channel_for(network, point.ebn0_db, seed=channel_seed, encoder=encoder, **settings)
    return messages, channel.frames(messages)
