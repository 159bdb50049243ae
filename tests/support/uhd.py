"""A stand-in for `gnuradio.uhd`, whose B200s share one cable. No real device is ever sought.

    with UhdAir({"A": 0, "B": 20}) as air:      # serial numbers, and crystals in ppm
        ...                                     # build and start flowgraphs, in this process
        air.run(5.0, until=lambda: packets)     # seconds of air time

Air time passes only inside `run`, one step at a time, and only when each flowgraph has taken and
given all that it can. So a busy machine changes nothing.
"""

import re
import sys
import threading
import time
from types import SimpleNamespace

import gnuradio
import numpy as np
import pmt
from gnuradio import gr
from gnuradio.gmac._flowgraph import _blocks, _instances

from support.flowgraph import TIMEOUT
from support.uhd_air import ANTENNAS, B200, FREQUENCY_RANGE, GAIN_RANGES, PACKET

STEP = 0.008  # seconds
CABLE_LOSS_DB = 40.0  # an attenuator of 30 dB, and a resistive combiner
_POLL = 0.0005


class UhdAir:
    """Puts itself in the place of `gnuradio.uhd`. `radios` holds each `B200` by serial number."""

    def __init__(self, crystals, loss_db=CABLE_LOSS_DB):
        self.radios = {name: B200(ppm, seed) for seed, (name, ppm) in enumerate(crystals.items())}
        self.time, self.changed, self.running = 0.0, threading.Condition(), set()
        self._loss_db = loss_db

    def __enter__(self):
        module = SimpleNamespace(
            stream_args=SimpleNamespace,
            usrp_source=lambda *arguments: _Source(self, *arguments),
            usrp_sink=lambda *arguments: _Sink(self, *arguments),
        )
        self._real = sys.modules.get("gnuradio.uhd")
        sys.modules["gnuradio.uhd"] = gnuradio.uhd = module
        return self

    def __exit__(self, *exception):
        del sys.modules["gnuradio.uhd"], gnuradio.uhd
        if self._real:
            sys.modules["gnuradio.uhd"] = gnuradio.uhd = self._real

    def open(self, address):
        """Return the radio at an address. As in UHD, without a serial number it is the first."""
        named = re.search(r"serial=(\w+)", address)
        if named and named[1] not in self.radios:
            raise RuntimeError(f"LookupError: KeyError: No devices found for {address}")
        return self.radios[named[1] if named else next(iter(self.radios))]

    def run(self, seconds, until=lambda: False):
        """Let air time pass. Return True as soon as `until()` holds, and False if it never does."""
        end = self.time + seconds
        while self.time < end:
            self._settle()
            if until():
                return True
            with self.changed:
                self.time += STEP
                radios = [radio for radio in self.radios.values() if radio.rate]
                for radio in radios:
                    radio.advance(self.time, radios, self._loss_db)
                for radio in radios:
                    radio.forget()
                self.changed.notify_all()
        return False

    def stall(self, serial, seconds):
        """Let air time pass while a radio's host neither reads nor writes."""
        self.radios[serial].is_stalled = True
        self.run(seconds)
        self.radios[serial].is_stalled = False

    def _settle(self):
        deadline = time.monotonic() + TIMEOUT
        while True:
            with self.changed:
                if all(b.radio.is_stalled or b.is_settled() for b in self.running):
                    return
                self.changed.notify_all()
            assert time.monotonic() < deadline, "a flowgraph neither reads nor writes"
            time.sleep(_POLL)  # the scheduler has no event for a buffer that has emptied


class _Usrp:
    """The settings of both blocks."""

    def _open(self, air, side, address, stream):
        assert (stream.cpu_format, list(stream.channels)) == ("fc32", [0]), "one complex channel"
        self._air, self._side, self.radio = air, side, air.open(address)
        self.radio.rate = self.radio.rate or 1e6

    def set_samp_rate(self, rate):
        self.radio.rate = float(rate)
        self.radio.position = int(self._air.time * rate * self.radio.crystal)

    def get_samp_rate(self):
        return self.radio.rate

    def set_center_freq(self, hertz, channel=0):
        self.radio.frequency[self._side] = float(np.clip(hertz, *FREQUENCY_RANGE))

    def set_gain(self, gain, channel=0):
        self.radio.gain[self._side] = float(np.clip(gain, *GAIN_RANGES[self._side]))

    def get_freq_range(self, channel=0):
        return _range(*FREQUENCY_RANGE)

    def get_gain_range(self, channel=0):
        return _range(*GAIN_RANGES[self._side])

    def get_antennas(self, channel=0):
        return ANTENNAS[self._side]

    def set_antenna(self, name, channel=0):
        if name not in ANTENNAS[self._side]:
            raise RuntimeError(f"ValueError: b200: unknown antenna option: {name}")

    def set_bandwidth(self, hertz, channel=0):
        """The stand-in has no analogue filters."""

    def get_time_now(self):
        with self._air.changed:
            self.radio.clock_reads += 1
            now = self._air.time * self.radio.crystal
        return SimpleNamespace(get_real_secs=lambda: now)

    def _join(self):
        with self._air.changed:
            if any(b.radio is self.radio and type(b) is type(self) for b in self._air.running):
                raise RuntimeError("two flowgraphs have opened one radio")
            self._air.running.add(self)
            self._neighbours = []

    @property
    def neighbours(self):
        """The blocks at the other end of this one's stream."""
        if not self._neighbours:
            tops = (top for top in _instances(gr.top_block) if "_impl" in vars(top))
            edges = re.findall(r"(\w+):\d+->(\w+):", "".join(top.edge_list() for top in tops))
            names = {name for edge in edges if self.alias() in edge for name in edge}
            self._neighbours = [b for b in _blocks() if b.alias() in names - {self.alias()}]
        return self._neighbours

    def _wait_for(self, is_ready):
        """Wait a little, as UHD does, so that the scheduler can stop the block."""
        return self._air.changed.wait_for(lambda: not self.radio.is_stalled and is_ready(), 0.05)


class _Source(_Usrp, gr.sync_block):
    def __init__(self, air, address, stream):
        gr.sync_block.__init__(self, "usrp_source", None, [np.complex64])
        self._open(air, "rx", address, stream)

    def set_rx_agc(self, is_on, channel=0):
        assert not is_on, "gain control would spoil power control"

    def set_auto_dc_offset(self, is_on, channel=0):
        """Some of the spike always remains."""

    def start(self):
        self._join()
        self._next, self._given, self.radio.is_receiving = None, self.nitems_written(0), True
        return True

    def stop(self):
        with self._air.changed:
            self._air.running.discard(self)
            self.radio.is_receiving = False
            self.radio.received.clear()
        return True

    def is_settled(self):
        """Tell whether all that was received has been read, or cannot be until the radio sends."""
        if not self.radio.received and all(
            b.nitems_read(0) == self._given for b in self.neighbours
        ):
            return True
        return any(other.holds_up(b) for other in self._air.running for b in self.neighbours)

    def holds_up(self, block):
        return False

    def work(self, input_items, output_items):
        with self._air.changed:
            if not self._wait_for(lambda: self.radio.received):
                return 0
            position, samples = self.radio.received.popleft()
            count = min(len(samples), len(output_items[0]))
            if count < len(samples):
                self.radio.received.appendleft((position + count, samples[count:]))
            self._given += count
        if position != self._next:
            whole, part = divmod(position, self.radio.rate)
            stamp = pmt.from_uint64(int(whole)), pmt.from_double(part / self.radio.rate)
            tags = {"rx_time": pmt.make_tuple(*stamp), "rx_rate": pmt.from_double(self.radio.rate)}
            for key, value in tags.items():
                self.add_item_tag(0, self.nitems_written(0), pmt.intern(key), value)
        self._next, output_items[0][:count] = position + count, samples[:count]
        return count


class _Sink(_Usrp, gr.sync_block):
    """Takes bursts under a length tag and a `tx_time`. Anything else fails the test."""

    def __init__(self, air, address, stream, length_tag):
        gr.sync_block.__init__(self, "usrp_sink", [np.complex64], None)
        self._open(air, "tx", address, stream)
        self._length_tag, self._fault = length_tag, None

    def start(self):
        self._join()
        self._left = 0
        return True

    def stop(self):
        with self._air.changed:
            self._air.running.discard(self)
            self.radio.stop_sending()
        return True

    def is_settled(self):
        assert not self._fault, self._fault
        if self.radio.room < PACKET:
            return True
        if self.neighbours[0].detail().ninputs():
            return not self._backlog
        # A source has always more to give, unless it waits for the radio's clock.
        is_waiting = self.radio.clock_reads > 2 and not self._backlog
        return is_waiting or self.radio.free_from > self.radio.position + 3 * STEP * self.radio.rate

    def holds_up(self, block):
        """Tell whether a block cannot run because this sink is full."""
        if block.alias() != self.neighbours[0].alias() or self.radio.room >= PACKET:
            return False
        return self._backlog >= block.max_output_buffer(0) - 1

    @property
    def _backlog(self):
        return self.neighbours[0].nitems_written(0) - self.nitems_read(0)

    def work(self, input_items, output_items):
        samples = input_items[0]
        with self._air.changed:
            if not self._wait_for(lambda: self.radio.room >= PACKET):
                return 0
            if not self._left and not self._begin_burst():
                return len(samples)
            count = min(len(samples), self._left, PACKET)
            self.radio.send(self._position, samples[:count].copy())
        self._left, self._position = self._left - count, self._position + count
        return count

    def _begin_burst(self):
        tags = {str(tag.key): tag.value for tag in self.get_tags_in_window(0, 0, 1)}
        if not {self._length_tag, "tx_time"} <= set(tags):
            self._fault = f"a burst has only the tags {sorted(tags)}"
            return False
        whole, part = pmt.to_python(tags["tx_time"])
        self._position = round(whole * self.radio.rate) + round(part * self.radio.rate)
        self._left = pmt.to_long(tags[self._length_tag])
        return True


def _range(low, high):
    return SimpleNamespace(start=lambda: low, stop=lambda: high)
