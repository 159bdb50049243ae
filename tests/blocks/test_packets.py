"""The whole way of a packet: a PDU at a device to a PDU and a ZeroMQ topic at the base station."""

import numpy as np
from gnuradio import blocks, gmac, gr
from gnuradio.gmac._pdu import PDUS, make_pdu

from gmac_core import Network
from gmac_core.wire.subscriber import Subscriber
from support.flowgraph import ANY_PORT, TIMEOUT, PduSink, running

NETWORK = Network(devices=32, channel_uses=512, activity="sporadic")
SENT = {1: [b"21.5 C", bytes(range(200))], 17: [b"\0"]}


def test_payloads_arrive_as_pdus_and_on_their_devices_topic():
    top, air = gr.top_block(), blocks.add_cc()
    devices = [gmac.transmitter(NETWORK, d, source="pdu", packets=True, olpc=False) for d in SENT]
    channel = gmac.channel(NETWORK, ebn0_db=6.0)
    receiver = gmac.receiver(NETWORK, ANY_PORT, lossless=True, packets=True)
    for port, device in enumerate(devices):
        top.connect(device, (air, port))
    top.connect(air, channel, receiver)
    sink = PduSink().listen(top, receiver, "packets")

    with Subscriber(receiver.bind(), devices=[1], frames=False, packets=True) as one, running(top):
        for device, payloads in zip(devices, SENT.values(), strict=True):
            for payload in payloads:
                device.to_basic_block()._post(PDUS, make_pdu({}, np.frombuffer(payload, np.uint8)))
        published = [one.receive(TIMEOUT) for _ in SENT[1]]
        pdus = sink.wait_for(3)

    assert [(packet.device, packet.payload) for packet in published] == [(1, p) for p in SENT[1]]
    assert {d: [bytes(data) for meta, data in pdus if meta["device"] == d] for d in SENT} == SENT
