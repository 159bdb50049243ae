"""Seeded networks, loads and impairments, inside the decoder's model and beyond it.

`python -m support.misfits DRAWS`, run in tests/, prints the counts of each kind.
"""

import dataclasses
import math
import sys
from typing import NamedTuple

import numpy as np

from gmac_core import Decoder, Encoder, Network
from gmac_core.units import as_complex, from_db, noise_variance

FRAMES = 12
# Each K costs a compilation, and the other tests have paid for these.
BITS = (1, 4, 8)


class Scene:
    """A drawn network and its traffic, which an impairment may change before it is sent."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.channel = ("coherent", "radio")[seed[-1] % 2]
        self.activity = ("always", "sporadic")[seed[-1] // 2 % 2]
        self.codebook = str(
            rng.choice(["gaussian", "constant-envelope", "iid"], p=[0.47, 0.47, 0.06])
        )
        self.bits = int(rng.choice(BITS, p=[0.2, 0.2, 0.6]))
        self.devices = int(rng.choice([8, 16] if self.codebook == "iid" else [16, 64, 256]))
        self.share = 1.0 if self.activity == "always" else rng.uniform(0.05, 0.3)
        # Channel uses for each sender, over what a network at its rated load has.
        self.room = rng.uniform(1.2, 4)
        self.shortest = 256
        # Es/N0, from where one device alone loses a message in a thousand.
        self.level_db = rng.uniform(14, 32) + 2 * (self.channel == "radio")

    def send(self):
        """Fix the network, and draw its messages and gains."""
        rated = (self.bits + 1) * (1.5 if self.channel == "radio" else 1) * self.devices
        uses = max(self.room * rated * min(2 * self.share, 1), self.shortest)
        uses = 2 ** round(math.log2(uses)) if self.rng.random() < 0.5 else 2 * round(uses / 2)
        self.network = Network(
            self.devices,
            self.bits,
            uses,
            seed=int(self.rng.integers(1000)),
            codebook=self.codebook,
            channel=self.channel,
            activity=self.activity,
        )
        shape = FRAMES, self.devices
        self.sent = self.rng.integers(0, 1 << self.bits, shape)
        self.sent[self.rng.random(shape) >= self.share] = -1
        self.gains = np.ones(shape, complex)
        if self.channel == "radio":
            self.gains = np.exp(2j * np.pi * self.rng.random(shape))
            self.gains *= np.sqrt(from_db(self.rng.normal(size=shape)))
        return self

    def signal(self, network=None):
        return as_complex(Encoder(network or self.network).frames(self.sent, self.gains))

    def noise(self):
        deviation = math.sqrt(noise_variance(1, self.level_db))
        return as_complex(self.rng.normal(0, deviation, (FRAMES, self.network.channel_uses)))

    def carrier(self, cycles_a_chip):
        chips = np.arange(FRAMES * self.network.channel_uses // 2).reshape(FRAMES, -1)
        return np.exp(2j * np.pi * cycles_a_chip * chips)


def in_model(scene):
    return scene.send().signal() + scene.noise()


def carrier_offset(scene):
    """Some offsets are small, and the others are near one that turns a codeword into another."""
    scene.shortest = 256 if scene.codebook == "iid" else 2048
    rng, chips = scene.rng, scene.send().network.channel_uses // 2
    offset = rng.normal(0, 0.02 if scene.channel == "coherent" else 0.3) / chips
    if rng.random() < 0.7:
        offset += rng.choice([-2, -1, 0.5, 1, 2, 3]) / max(1 << scene.bits, 8)
    return scene.signal() * scene.carrier(offset) + scene.noise()


def loud_devices(scene):
    loud = scene.send().rng.integers(1, 4)
    scene.sent[:, :loud] = scene.rng.integers(0, 1 << scene.bits, (FRAMES, loud))
    scene.gains[:, :loud] *= np.sqrt(from_db(scene.rng.uniform(6, 40, loud)))
    return scene.signal() + scene.noise()


def weak_devices(scene):
    weak = scene.send().rng.random(scene.devices) < scene.rng.uniform(0.05, 0.5)
    scene.gains[:, weak] *= np.sqrt(from_db(-scene.rng.uniform(3, 25, weak.sum())))
    return scene.signal() + scene.noise()


def overload(scene):
    scene.room, scene.shortest = scene.rng.uniform(0.2, 1), 32
    return in_model(scene)


def lone_clean_sender(scene):
    scene.level_db = scene.rng.uniform(30, 80)
    scene.send().sent[:] = -1
    senders = scene.rng.integers(0, scene.devices, FRAMES)
    scene.sent[np.arange(FRAMES), senders] = scene.rng.integers(0, 1 << scene.bits, FRAMES)
    return scene.signal() + scene.noise()


def mostly_idle(scene):
    scene.send().sent[1:] = -1
    return scene.signal() + scene.noise()


def short_frames(scene):
    scene.devices, scene.shortest = int(scene.rng.integers(1, 13)), 4 * scene.bits + 12
    scene.level_db -= 3
    return in_model(scene)


def delay(scene):
    spectrum = np.fft.fft(scene.send().signal())
    late = np.exp(-2j * np.pi * np.fft.fftfreq(spectrum.shape[1]) * scene.rng.uniform(-1, 1))
    return np.fft.ifft(spectrum * late) + scene.noise()


def frame_shift(scene):
    """The stream slips halfway through, by a few chips or by many."""
    frames = in_model(scene)
    slip = scene.rng.choice([1, 2, 3, 4, 16, 100])
    frames[FRAMES // 2 :] = np.roll(frames[FRAMES // 2 :], slip)
    return frames


def another_network(scene):
    frames, own = in_model(scene), scene.sent
    scene.sent = scene.rng.integers(0, 1 << scene.bits, own.shape)
    scene.sent[:, scene.rng.choice([1, 3, scene.devices]) :] = -1
    other = scene.signal(dataclasses.replace(scene.network, seed=1000))
    scene.sent = own
    return frames + other * np.sqrt(from_db(scene.rng.uniform(-10, 30)))


def tone(scene):
    """A quarter of the chip rate lies along one axis of the constant-envelope codewords."""
    frames = in_model(scene)
    frequency = scene.rng.choice([0, 0.25, scene.rng.uniform(-0.5, 0.5)])
    return frames + scene.carrier(frequency) * frames.std() * 10 ** scene.rng.uniform(-1, 1)


def clipping(scene):
    frames = in_model(scene).view(np.float32)
    limit = frames.std() * scene.rng.uniform(0.1, 2)
    return frames.clip(-limit, limit)


# Each kind, and the least share of its messages that must still be delivered with confidence.
IMPAIRMENTS = {
    in_model: 0.99,
    carrier_offset: 0.1,
    loud_devices: 0.7,
    weak_devices: 0.6,
    overload: 0.2,
    lone_clean_sender: 0.99,
    mostly_idle: 0.99,
    short_frames: 0.85,
    delay: 0.25,
    frame_shift: 0.45,
    another_network: 0.3,
    tone: 0.3,
    clipping: 0.8,
}


class Tally(NamedTuple):
    sent: int
    sure: int  # messages of `ok` frames with a confidence over 0.99
    wrong: int  # of those


def tally(impairment, draw):
    """Decode one draw of an impairment. Four draws in a row cover both channels and activities."""
    scene = Scene([list(IMPAIRMENTS).index(impairment), draw])
    frames = impairment(scene)
    result = Decoder(scene.network).decode(frames)
    sure = result.ok[:, None] & (result.messages >= 0) & (result.confidence > 0.99)
    wrong = sure & (result.messages != scene.sent)
    return Tally(int((scene.sent >= 0).sum()), int(sure.sum()), int(wrong.sum()))


if __name__ == "__main__":
    for kind in IMPAIRMENTS:
        counts = np.sum([tally(kind, draw) for draw in range(int(sys.argv[1]))], axis=0)
        print(f"{kind.__name__}: {Tally(*counts.tolist())}", flush=True)
