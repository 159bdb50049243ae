"""B200s on one cable, as far as samples and time go. `support.uhd` puts blocks on them.

What follows UHD's source: packets of 2,040 samples, each with its time; a packet whose time has
passed is dropped and the next is judged anew (the policy "next_packet"); after an overflow the
buffer keeps what it holds. The levels are only plausible.
"""

from collections import deque

import numpy as np

PACKET = 2040
BUFFER = 32 * PACKET  # samples that the host's transfers and the radio hold, each way
FILTERS = 37.3  # samples of delay that no timestamp shows
GAIN_RANGES = {"rx": (0.0, 76.0), "tx": (0.0, 89.75)}
FREQUENCY_RANGE = (70e6, 6e9)
ANTENNAS = {"rx": ["TX/RX", "RX2"], "tx": ["TX/RX"]}

_FULL_SCALE_DBM = 10.0  # the transmitter's at its highest gain, and the receiver's at its lowest
_NOISE_DBM_HZ = -166.0
_SPIKE = 2e-3 - 1e-3j


class B200:
    """One radio. Positions count its own samples, from 0 at air time 0.

    Attributes:
        late: The packets that were dropped because their time had passed.
        overflows: How often samples were lost.
        on_air: The samples that have been sent.
        free_from: The position at which the last packet ends.
        clock_reads: How often the host has asked for the time since it last moved.
        is_stalled: Whether its host neither reads nor writes.
    """

    def __init__(self, ppm, seed):
        self.crystal, self.rate, self.position = 1 + ppm * 1e-6, None, 0
        self.gain, self.frequency = {"rx": 0.0, "tx": 0.0}, {"rx": 0.0, "tx": 0.0}
        self.late = self.overflows = self.on_air = self.clock_reads = 0
        self.is_stalled = self.is_receiving = self._is_overflowing = False
        self.received = deque()  # (position, samples)
        self._packets = deque()  # (position, samples): waiting, or lately sent
        self.free_from, self._random = 0, np.random.default_rng(seed)

    @property
    def room(self):
        """The samples that the transmit buffer can take."""
        ahead = (min(len(s), at + len(s) - self.position) for at, s in self._packets)
        return BUFFER - sum(max(count, 0) for count in ahead)

    def send(self, position, samples):
        if position < max(self.position, self.free_from):
            self.late += 1
            return
        pairs = np.clip(samples.view(np.float32), -1, 1)
        self._packets.append((position, (np.rint(pairs * 32767) / 32767).view(np.complex64)))
        self.free_from = position + len(samples)
        self.on_air += len(samples)

    def stop_sending(self):
        self._packets = deque(packet for packet in self._packets if packet[0] < self.position)
        self.free_from = 0

    def advance(self, time, radios, loss_db):
        """Let the air's time pass, and receive what all the radios send meanwhile."""
        start, self.position = self.position, int(time * self.rate * self.crystal)
        self.clock_reads = 0
        if not self.is_receiving:
            return
        if sum(len(samples) for _, samples in self.received) + self.position - start > BUFFER:
            self.overflows += not self._is_overflowing
            self._is_overflowing = True
            return
        self._is_overflowing = False
        times = np.arange(start, self.position) / (self.rate * self.crystal)
        noise = self._random.standard_normal(2 * len(times), np.float32).view(np.complex64)
        samples = noise * np.float32(10 ** (_NOISE_DBM_HZ / 20) * np.sqrt(self.rate / 2))
        for radio in radios:
            if (sent := radio._sent_at(times)) is not None:
                hertz = radio.frequency["tx"] * radio.crystal - self.frequency["rx"] * self.crystal
                dbm = _FULL_SCALE_DBM + radio.gain["tx"] - GAIN_RANGES["tx"][1] - loss_db
                turns = (2 * np.pi * (hertz * times % 1)).astype(np.float32)
                samples += 10 ** (dbm / 20) * sent * (np.cos(turns) + 1j * np.sin(turns))
        samples = samples * 10 ** ((self.gain["rx"] - _FULL_SCALE_DBM) / 20) + _SPIKE
        pairs = np.clip(samples.astype(np.complex64).view(np.float32), -1, 1)
        self.received.append((start, pairs.view(np.complex64)))

    def forget(self):
        """Let go of the packets that every receiver has heard."""
        while self._packets and self._packets[0][0] + 2 * PACKET < self.position:
            self._packets.popleft()

    def _sent_at(self, times):
        positions = times * self.rate * self.crystal - FILTERS
        low, high = int(positions[0]) - 1, int(positions[-1]) + 2
        parts = [(at, s) for at, s in self._packets if at < high and at + len(s) > low]
        if not parts:
            return None
        stream = np.zeros(high - low, np.complex64)
        for at, samples in parts:
            first, last = max(at, low), min(at + len(samples), high)
            stream[first - low : last - low] = samples[first - at : last - at]
        # At 8 samples a chip, a straight line between samples is wrong by under -40 dB.
        return np.interp(positions, np.arange(low, high), stream)
