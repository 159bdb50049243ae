"""The Device block."""

from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from gmac_core import checks
from gmac_core.device.queueing import OutboxFullError
from gmac_core.device.radio import LEAD, MAX_POWER_DBFS, POWER_SUM_DB, RadioDevice, Transmission
from gmac_core.errors import InputError
from gmac_core.files import PathLike
from gmac_core.network.frames import silence_invalid
from gmac_core.network.model import Network, as_network
from gmac_core.radio.burst import Timeline
from gmac_core.units import Array

from ._guard import Buffers, Guarded
from ._pdu import PDUS, make_pdu, read_data, to_pmt
from ._radio import OutputQueue, burst_tags
from ._tags import timed_runs
from .transmitter import SOURCES

_SENT, _STATUS = pmt.intern("sent"), pmt.intern("status")
_STREAM_AHEAD = 1024  # messages; more than one call's samples have frames for
_BUFFER = 1 << 16  # samples
_PATIENCE = 2.0  # seconds of samples in a state that sends nothing, before a warning
_TROUBLES = {
    "no_beacon": "device %d hears no beacon and stays silent",
    "measuring": "device %d cannot hear its own probe; use a full-duplex radio, or set loop_delay",
    "limited": "device %d is at its maximum power, and arrives under its target",
}


class device(Guarded, gr.basic_block):
    """A whole device, between a radio's source and its sink.

    It locks to the beacon, and corrects each burst's time, carrier, clock and power. Without the
    beacon it is silent, and its messages wait.

    Input:
        First stream: The radio's complex samples, with its `rx_time` tags for timed bursts.
        Second stream: With `source="stream"`. One int32 message for each frame in which the
            device can send, or -1 for silence. On a coded network each N in a row fill one slot.
        pdus: With `source="pdu"`. A PDU of integers, or the text or integers of a QT GUI Message
            Edit Box. Text is sent as UTF-8 bytes. All wait in a queue of 65,536 frames.

    Output:
        Stream: Complex samples for the radio's sink.
        sent: A PDU for each message, with device, frame, power_db, carrier_offset and clock_ppm.
        status: A dictionary of device and state whenever the state changes. The states are
            "no_beacon", "measuring" (the loop delay), "ok" and "limited" (at the maximum power).

    Args:
        network: A `Network`, or the path of its file. Its channel must be "radio".
        sample_rate: The radio's, in samples a second: 2 to 256 times the chip rate.
        device: The device's number, from 0.
        source: "stream" or "pdu": the input on which messages come.
        packets: Whether each PDU is one payload of 1 to 200 bytes, and not a list of messages. On
            a network with `packet_bytes` it always is, and waits for the start of a slot.
        spread_slots: A coded packet starts in one of the next so many slots, chosen at random.
        copies: How often each coded packet is sent. The base station delivers it once.
        timed: Send bursts under `tx_time`, `tx_sob`, `tx_eob` and `packet_len` tags, for UHD. If
            false, send an unbroken stream with one sample for each that is received.
        lead: The seconds before its time at which a burst leaves the block. It must cover the
            host's latency in both directions.
        loop_delay: The seconds from a transmit sample to the receive sample at the same instant
            on the air. `None` measures it, which needs a radio that receives while it sends.
        power_sum_db: The power sent plus the beacon's power as heard, both in dB over full scale.
            It sets the level at the base station. `set_power_sum_db` changes it.
        max_power_db: The highest power that is sent, in dB over full scale.
    """

    def __init__(
        self,
        network: Network | PathLike,
        sample_rate: float,
        device: int = 0,
        *,
        source: str = SOURCES[0],
        packets: bool = False,
        spread_slots: int = 1,
        copies: int = 1,
        timed: bool = True,
        lead: float = LEAD,
        loop_delay: float | None = None,
        power_sum_db: float = POWER_SUM_DB,
        max_power_db: float = MAX_POWER_DBFS,
    ) -> None:
        self._streamed = checks.choice("source", source, SOURCES) == "stream"
        if packets and self._streamed:
            raise InputError("packets = True takes payloads as PDUs; set source = 'pdu'")
        inputs = [np.complex64] + [np.int32] * self._streamed
        gr.basic_block.__init__(self, "gmac_device", inputs, [np.complex64])
        self._network, self._number, self._rate = as_network(network), device, sample_rate
        self._device = RadioDevice(
            self._network,
            device,
            sample_rate,
            packets=packets or bool(self._network.packet_bytes and not self._streamed),
            spread_slots=spread_slots,
            copies=copies,
            lead=lead,
            loop_delay=loop_delay,
            power_sum_db=power_sum_db,
            max_power_db=max_power_db,
        )
        self._timed = timed
        if not timed:
            # Room for the whole lead, so that a sink that is not yet running holds up no input.
            self.set_min_output_buffer(0, 2 * self._device.ahead + _BUFFER)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_out(_SENT)
        self.message_port_register_out(_STATUS)
        if not self._streamed:
            self.message_port_register_in(PDUS)
            self.set_msg_handler(PDUS, self._queue)

    def set_power_sum_db(self, power_sum_db: float) -> None:
        self._device.set_power_sum_db(power_sum_db)

    def start(self) -> bool:
        self._device.restart()
        self._output, self._timeline = OutputQueue(), None if self._timed else Timeline()
        self._state, self._received, self._warn_at = "", 0, 0.0
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # A radio cannot wait: a frame for which no message has come is silent.
        return [0 if self._output else 1] + [0] * self._streamed

    def general_work(self, input_items: Buffers, output_items: Buffers) -> int:
        if not self._output:
            if self._streamed:
                self.consume(1, self._top_up(input_items[1]))
            self._receive(input_items[0])
            self.consume(0, len(input_items[0]))
            self._report()
        return self._output.drain(self, output_items[0])

    def _receive(self, samples: Array) -> None:
        self._received += len(samples)
        for run, time in timed_runs(self, samples, self._rate):
            # An untimed sink counts samples, so the receive side must count them too.
            for transmission in self._device.feed(run, None if self._timeline else time):
                self._send(transmission)
        if self._timeline:
            end = self._received + self._device.ahead
            self._output.add(self._timeline.read(end - self._timeline.position))

    def _send(self, transmission: Transmission) -> None:
        burst, time, sent = transmission
        if self._timeline:
            self._timeline.add(burst)
        else:
            self._output.add(burst.samples, burst_tags(len(burst.samples), time))
        if sent:
            metadata = {"device": self._number, **sent._asdict()}
            message = np.array([metadata.pop("message")], np.int32)
            self.message_port_pub(_SENT, make_pdu(metadata, message))

    def _top_up(self, stream: Array) -> int:
        room = max(_STREAM_AHEAD + 2 * self._network.packet_frames - len(self._device.outbox), 0)
        messages, invalid = silence_invalid(self._network, stream[:room])
        if len(invalid):
            self.warn("sent silence for the message %d, which is out of range", invalid[0])
        self._device.outbox.put(messages)
        return len(messages)

    def _queue(self, message: Any) -> None:
        try:
            self._device.outbox.put(read_data(message))
        except OutboxFullError as error:
            self.warn("dropped a PDU: %s", error)

    def _report(self) -> None:
        state = self._device.state
        if state != self._state:
            self._state, self._warn_at = state, self._received + _PATIENCE * self._rate
            self.message_port_pub(_STATUS, to_pmt({"device": self._number, "state": state}))
        elif state in _TROUBLES and self._received > self._warn_at:
            self._warn_at += _PATIENCE * self._rate
            self.warn(_TROUBLES[state], self._number)
