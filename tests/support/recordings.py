"""A small clean recording, and the files that other programs would make of it."""

import json
import struct

import numpy as np

from gmac_core import Encoder, Network
from gmac_core.impairments.awgn import Channel

NETWORK = Network(devices=32, channel_uses=512, seed=11)
FRAME = 256  # complex samples
MESSAGES = np.random.default_rng(0).integers(0, 256, (12, 32))


def signal(network=NETWORK, messages=MESSAGES, ebn0_db=12.0):
    """Return complex64 samples that fit within full scale."""
    frames = Channel(network, ebn0_db).apply(Encoder(network).frames(messages))
    return (0.9 / np.abs(frames).max() * frames).astype(np.float32).view(np.complex64).ravel()


def stored(samples, dtype):
    """Return samples as the bytes of a NumPy type such as "<i2", with I and Q in turn."""
    dtype = np.dtype(dtype)
    values = np.ascontiguousarray(samples).view(samples.real.dtype).astype(np.float64)
    if dtype.kind != "f":
        half = 2.0 ** (8 * dtype.itemsize - 1)
        values = np.rint(values * half + (half - 0.5) * (dtype.kind == "u"))
    return values.astype(dtype).tobytes()


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body


def wav(data, *, channels=2, bits=16, code=1, rate=125_000, before=b"", after=b"", size=None):
    """Return a WAV file. `size` is what its header claims for the data."""
    block = channels * bits // 8
    form = chunk(b"fmt ", struct.pack("<HHIIHH", code, channels, rate, rate * block, block, bits))
    return chunk(b"RIFF", b"WAVE" + before + form + before + chunk(b"data", data, size) + after)


def rf64(data):
    sizes = chunk(b"ds64", struct.pack("<QQQI", len(data) + 72, len(data), len(data) // 4, 0))
    return b"RF64\xff\xff\xff\xffWAVE" + sizes + wav(data, size=0xFFFFFFFF)[12:]


def sigmf_pair(stem, data, datatype="cf32_le", captures=({},), annotations=(), **fields):
    """Write a pair, and return its metadata file. Keys without a namespace get "core:"."""

    def named(values):
        return {key if ":" in key else f"core:{key}": value for key, value in values.items()}

    metadata = {
        "global": named({"datatype": datatype, "version": "1.2.0", **fields}),
        "captures": [named({"sample_start": 0, **capture}) for capture in captures],
        "annotations": [named(annotation) for annotation in annotations],
    }
    dataset = fields.get("dataset", stem.name + ".sigmf-data")
    (stem.parent / dataset).write_bytes(data)
    meta = stem.parent / (stem.name + ".sigmf-meta")
    meta.write_text(json.dumps(metadata))
    return meta
