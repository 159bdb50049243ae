"""A `RadioDevice` on a radio with buffers and a host that can stall, without GNU Radio."""

import dataclasses
from collections import deque
from fractions import Fraction
from functools import cache

import numpy as np

from gmac_core import PacketDecoder
from gmac_core.device.radio import POWER_SUM_DB, RadioDevice
from gmac_core.radio.burst import Timeline
from gmac_core.radio.frontend import FrontEnd
from support.air import LAYOUT, NETWORK, PERIOD, RATE, beacons, noise

CODED = dataclasses.replace(NETWORK, activity="sporadic", packet_bytes=8, packet_frames=24)
LONGEST = 8  # seconds
STEP = 4096  # samples
BEACON = 0.03  # as it is heard
UPLINK = 10 ** (POWER_SUM_DB / 20) / BEACON  # as it is sent
BUS = 301  # samples from the host to the air


@cache
def _downlink(network):
    return BEACON * beacons(int(LONGEST * RATE / PERIOD) + 1, network)


class Host:
    """The station hears the device at `ebn0_db`, and the device itself `leak_db` better.

    An untimed radio sends what it is given, in order. A timed one drops bursts that are late.
    Its receive buffer holds `depth` samples, and `tells` says whether an overflow is tagged.
    """

    def __init__(self, seconds, network=CODED, *, ebn0_db=15.0, leak_db=0.0, **settings):
        self._depth, self._tells = settings.pop("depth", 1 << 22), settings.pop("tells", True)
        settings = {"packets": True, "timed": False, **settings}
        self.network, self._timed = network, settings["timed"]
        self.device = RadioDevice(network, 3, RATE, **settings)
        self.downlink = _downlink(network)[: int(seconds * RATE)].copy()
        self.uplink = np.zeros(len(self.downlink) + (1 << 21), np.complex64)
        energy = UPLINK**2 * LAYOUT.uplink * CODED.packet_frames / (8 * CODED.packet_bytes)
        # At a path gain of BEACON, over 4 samples a chip.
        self._noise = BEACON * np.sqrt(4 * energy / 10 ** (ebn0_db / 10))
        self._leak, self._timeline = BEACON * 10 ** (leak_db / 20), Timeline()
        self._received, self._expected = deque(), None
        self.now = self.queue_end = 0
        self.states, self.transmissions = [], []

    @property
    def time(self):
        return self.now / RATE

    def run(self, seconds, until=lambda: False, stalled=False):
        """Let air time pass. Return True as soon as `until()` holds, and False if it never does."""
        for _ in range(round(seconds * RATE / STEP)):
            part = slice(self.now, self.now + STEP)
            if len(self._received) * STEP < self._depth:
                samples = self.downlink[part] + self._leak * self.uplink[part]
                self._received.append((self.now, samples + noise(STEP, self._noise, self.now)))
            self.now += STEP
            while self._received and not stalled:
                self._serve(*self._received.popleft())
            if until():
                return True
        return False

    def packets(self, keys=None):
        """Return what a base station has decoded, as (time, payload)."""
        slot, decoder = self.network.packet_frames * PERIOD, PacketDecoder(self.network, keys=keys)
        packets = []
        for start in range(0, self.now, slot):
            # A slot that holds only probes is not worth decoding.
            if np.count_nonzero(sent := self.uplink[start : start + slot]) > slot / 4:
                samples = BEACON * sent + noise(slot, self._noise, start + 1)
                frames = FrontEnd(self.network, RATE, start_time=0.0, max_range=0).feed(samples)
                found = decoder.decode([frame.chips for frame in frames])
                packets += [((start + slot) / RATE, packet.payload) for packet in found]
        return packets

    def _serve(self, position, samples):
        is_tagged = position != self._expected and self._tells
        self._expected = position + len(samples)
        time = position / Fraction(RATE) if is_tagged else None
        for transmission in self.device.feed(samples, time):
            self.transmissions.append((self.time, transmission))
            start = round(transmission.time * Fraction(RATE)) + BUS
            if not self._timed:
                self._timeline.add(transmission.burst)
            elif start >= self.now + BUS:
                self._put(start, transmission.burst.samples)
        if not self._timed and (count := self.device.stream_end - self._timeline.position):
            start = self.queue_end if self.queue_end >= self.now else self.now + BUS
            self._put(start, self._timeline.read(count))
            self.queue_end = start + count
        if self.states[-1:] != [self.device.state]:
            self.states.append(self.device.state)

    def _put(self, start, samples):
        self.uplink[start : start + len(samples)] = samples
