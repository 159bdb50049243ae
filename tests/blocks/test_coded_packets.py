"""Coded packets through the blocks, with nothing set but the network."""

import pmt
import pytest
from gnuradio import blocks, gmac, gr
from gnuradio.gmac._pdu import PDUS, make_pdu

from gmac_core.scoring.traffic import Traffic
from gmac_core.wire.report import Report
from gmac_core.wire.subscriber import Subscriber
from support.coded import CODED, LENGTH, RADIO, SLOT, SPORADIC, coded_traffic, contents
from support.flowgraph import ANY_PORT, PduSink, chain, finish, run, running, source
from support.station import take, until


def heard(sink):
    return [(meta["device"], meta["frame"], bytes(data)) for meta, data in sink.pdus]


def test_the_last_partial_slot_reaches_stock_blocks_and_they_then_end():
    sent, frames = coded_traffic(2, ebn0_db=12.0)
    receiver, ports = gmac.receiver(CODED, "", lossless=True), {}
    top = chain(source(frames[:-2].ravel()), receiver)
    for port in "pdus", "packets":
        ports[port] = blocks.message_debug()
        top.msg_connect(receiver, port, ports[port], "store")
    run(top)
    assert [sink.num_messages() for sink in ports.values()] == [2 * SLOT - 2, len(sent)]


def test_a_lossless_stream_shorter_than_a_slot_waits_for_its_subscriber_and_says_so():
    sent, frames = coded_traffic(1, ebn0_db=12.0)
    receiver = gmac.receiver(CODED, ANY_PORT, lossless=True)
    top, endpoint = chain(source(frames[:-1].ravel()), receiver), receiver.bind()
    top.start()
    until(lambda: any("waits for a subscriber" in text for text in receiver.warnings))
    with Subscriber(endpoint, packets=True) as subscriber:
        events = take(subscriber, SLOT - 1 + len(sent))
    finish(top)
    assert [one.frame for one in events if isinstance(one, Report)] == list(range(SLOT - 1))
    assert contents(events[SLOT - 1 :]) == sent


def test_a_receiver_keeps_its_consumers_when_it_is_run_again():
    sent, frames = coded_traffic(1)
    samples, receiver = source(frames.ravel()), gmac.receiver(CODED, "")
    top = chain(samples, receiver)
    sink = PduSink().listen(top, receiver, "packets")
    for _ in range(2):
        samples.rewind()
        run(top)
    assert heard(sink) == 2 * sent


def test_a_transmitters_copies_are_delivered_once():
    device = gmac.transmitter(SPORADIC, 5, source="pdu", olpc=False, spread_slots=2, copies=3)
    receiver = gmac.receiver(SPORADIC, "", lossless=True)
    head = blocks.head(gr.sizeof_gr_complex, 21 * SLOT * LENGTH)
    top = chain(device, head, gmac.channel(SPORADIC, 12.0), receiver)
    packets, frames = PduSink().listen(top, receiver, "packets"), PduSink().listen(top, receiver)
    for _ in range(2):
        device.to_basic_block()._post(PDUS, pmt.intern("same"))
    run(top)
    assert [(number, payload) for number, _, payload in heard(packets)] == [(5, b"same")] * 2
    assert sum(messages[5] >= 0 for _, messages in frames.pdus) == 6 * SLOT
    assert packets.pdus[0][0]["ebn0_db"] == pytest.approx(12.0, abs=1.5)


def test_a_packet_source_feeds_a_fleet_and_drops_what_no_device_can_send():
    payloads, receiver = gmac.packet_source(SPORADIC, senders=[1, 2]), gmac.receiver(SPORADIC, "")
    top = chain(payloads, gmac.device_fleet(SPORADIC), gmac.channel(SPORADIC, 12.0), receiver)
    sink = PduSink().listen(top, receiver, "packets")
    bad = make_pdu({"device": 16}, b"x"), make_pdu({"device": "a"}, b"x"), pmt.intern("too long")
    with running(top):
        for message in *bad, pmt.intern("all"), make_pdu({"device": 9}, b"\xff"):
            payloads.to_basic_block()._post(PDUS, message)
        sink.wait_for(3)
    got = sorted((device, payload) for device, _, payload in heard(sink))
    assert got == [(1, b"all"), (2, b"all"), (9, b"\xff")]
    assert payloads.warnings.total() == len(bad)


def test_a_base_station_hears_and_ranges_devices_at_ten_kilometres():
    traffic, rate = Traffic(RADIO, senders=6), 4 * RADIO.chip_rate
    air = gmac.radio_channel(RADIO, rate, 16.0, impairments="ideal,max_range=0")
    late = blocks.delay(gr.sizeof_gr_complex, 33)  # 8.25 chips, or 9.9 km and back
    station = gmac.base_station(RADIO, rate, "", start_time=0.0, max_range=10_000, lossless=True)
    top = chain(source(traffic.messages(0, 3 * SLOT + 1)), air, late, station)
    sink = PduSink().listen(top, station, "packets")
    run(top)
    assert heard(sink) == traffic.packets(0, 3 * SLOT)
    assert [meta["delay"] for meta, _ in sink.pdus] == pytest.approx([8.25 - 0.5] * 18, abs=0.1)
