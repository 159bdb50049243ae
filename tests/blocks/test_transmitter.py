import numpy as np
import pmt
import pytest
from gnuradio import blocks, gmac, gr
from gnuradio.gmac._pdu import PDUS, make_pdu

from gmac_core import Encoder, InputError, Network
from gmac_core.air.pilot import Pilot
from gmac_core.device.outbox import CAPACITY
from gmac_core.packets.sender import segment
from support.flowgraph import chain, run, source

NETWORK = Network(devices=4, bits=8, channel_uses=512, power_profile=[(2, 0.0), (2, 6.0)])
MESSAGES = np.array([7, -1, 0, 255, 31] * 8)


def sink_for(item_type):
    return blocks.vector_sink_c() if item_type is complex else blocks.vector_sink_f()


def frames_of(sink, network=NETWORK):
    kind = np.complex64 if isinstance(sink, blocks.vector_sink_c) else np.float32
    return np.array(sink.data(), kind).view(np.float32).reshape(-1, network.channel_uses)


def words(device, messages, network=NETWORK):
    return Encoder(network).device_codewords(device, messages)


def pilots(gains):
    return np.outer(gains, Pilot(NETWORK).frame.view(np.complex64)).ravel()


def sent(block, *inputs, frames=None, pdus=()):
    """Run a transmitter, and return its frames and its status messages."""
    top, sink, status = gr.top_block(), sink_for(complex), blocks.message_debug()
    for port, stream in enumerate(inputs):
        top.connect(stream, (block, port))
    top.connect(block, *([blocks.head(8, frames * 256)] if frames else []), sink)
    top.msg_connect(block, "status", status, "store")
    for pdu in pdus:
        block.to_basic_block()._post(PDUS, pdu)
    run(top)
    states = [pmt.to_python(status.get_message(i)) for i in range(status.num_messages())]
    return frames_of(sink), states


@pytest.mark.parametrize("item_type", [complex, float])
@pytest.mark.parametrize("uses", [64, 2 * 10_007])
def test_device_arrives_at_its_level_through_a_noisy_pilot(item_type, uses):
    network = Network(devices=4, bits=8, channel_uses=uses, power_profile=NETWORK.power_profile)
    kind, sink = {"item_type": item_type}, sink_for(item_type)
    device = gmac.transmitter(network, 3, **kind)
    uplink = gmac.channel(network, noise_power=0, path_loss_db=37, **kind)
    top = chain(source(MESSAGES), device, uplink, sink)
    downlink = gmac.channel(network, 4.0, path_loss_db=37, **kind)
    top.connect(gmac.pilot_source(network, **kind), downlink, (device, 1))
    run(top)
    arrived, wanted = frames_of(sink, network), words(3, MESSAGES, network)
    # One pilot frame measures this path to 1.1%.
    np.testing.assert_allclose(arrived, wanted, rtol=0.04)
    assert not np.allclose(arrived, wanted, rtol=1e-4)


def test_frames_do_not_depend_on_how_the_inputs_are_cut():
    noise = np.random.default_rng(0).normal(0, 0.2, (len(MESSAGES) * 256, 2)) @ [1, 1j]
    heard = pilots(np.full(len(MESSAGES), 0.01j)) + noise
    whole, _ = sent(gmac.transmitter(NETWORK), source(MESSAGES), source(heard))
    cut, _ = sent(gmac.transmitter(NETWORK), source(MESSAGES, chunk=1), source(heard, chunk=101))
    assert len(whole) == len(MESSAGES)
    np.testing.assert_array_equal(cut, whole)


def test_fixed_path_loss_needs_no_pilot_and_can_be_changed():
    block = gmac.transmitter(NETWORK, 1, olpc=False, path_loss_db=3)
    block.set_path_loss_db(20)
    frames, _ = sent(block, source(MESSAGES))
    np.testing.assert_allclose(frames, 10 * words(1, MESSAGES), rtol=1e-6)


def test_each_change_of_state_is_reported_and_a_bad_pilot_costs_one_frame():
    gains = [1, 1, 0.01, 0.01, np.nan, 1, 0]
    block = gmac.transmitter(NETWORK, 2, max_power_db=30)
    frames, states = sent(block, source([5] * 7), source(pilots(gains)))
    level = np.sum(words(2, [5]) ** 2)
    energies = np.sum(frames**2, axis=1)
    np.testing.assert_allclose(energies, [level, level, 1000, 1000, 0, level, 0], rtol=1e-4)
    assert [(s["device"], s["frame"], s["state"]) for s in states] == [
        (2, 0, "ok"),
        (2, 2, "limited"),
        (2, 4, "no_pilot"),
        (2, 5, "ok"),
        (2, 6, "no_pilot"),
    ]
    assert states[1]["shortfall_db"] == pytest.approx(10 + 10 * np.log10(level), abs=1e-3)
    assert block.shortfall_db() == np.inf
    assert sum(block.warnings.values()) == 3


def test_message_out_of_range_is_sent_as_silence_and_the_stream_goes_on():
    block = gmac.transmitter(NETWORK, olpc=False)
    frames, _ = sent(block, source([1, 256, -2, 3]))
    np.testing.assert_array_equal(frames, words(0, [1, -1, -1, 3]))
    assert block.warnings


def test_pdus_go_out_in_order_and_bad_ones_are_dropped():
    block = gmac.transmitter(NETWORK, source="pdu", olpc=False)
    bad = [pmt.PMT_T, make_pdu({}, np.array([1.5], "f4")), make_pdu({}, np.array([9, 300], "i4"))]
    pdus = [make_pdu({}, b"\x01\xff"), *bad, make_pdu({"a": 1}, np.array([-1, 4], "i4"))]
    frames, _ = sent(block, frames=6, pdus=pdus)
    np.testing.assert_array_equal(frames, words(0, [1, 255, -1, 4, -1, -1]))
    assert sum(block.warnings.values()) == 3


def test_queue_is_sent_to_its_end_after_the_producer_of_pdus_has_finished():
    block, sink = gmac.transmitter(NETWORK, source="pdu", olpc=False), sink_for(complex)
    top = chain(block, blocks.head(8, 2000 * 256), sink)
    port = block.to_basic_block()._post
    port(PDUS, make_pdu({}, bytes([7] * 2000)))
    # What the scheduler posts to the consumers of a block that is done.
    port(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    run(top)
    np.testing.assert_array_equal(frames_of(sink), words(0, [7] * 2000))


def test_pdu_waits_until_the_pilot_is_heard():
    block = gmac.transmitter(NETWORK, source="pdu")
    frames, _ = sent(block, source(pilots([0, 0, 1, 1])), pdus=[make_pdu({}, b"\x09")])
    np.testing.assert_allclose(frames, words(0, [-1, -1, 9, -1]), rtol=1e-5)


def test_with_packets_a_pdu_is_a_payload():
    messages = segment(NETWORK, 1, b"21.5 C")
    block = gmac.transmitter(NETWORK, 1, source="pdu", packets=True, olpc=False)
    frames, _ = sent(block, frames=len(messages) + 1, pdus=[make_pdu({}, b"21.5 C")])
    np.testing.assert_array_equal(frames, words(1, [*messages, -1]))


def test_flood_of_pdus_is_dropped_and_counted_once_the_queue_is_full():
    block = gmac.transmitter(NETWORK, source="pdu", olpc=False)
    sent(block, frames=1, pdus=[make_pdu({}, bytes(CAPACITY // 2))] * 5)
    assert block.warnings == {"dropped a PDU: %s": 3}


def test_queue_survives_a_stop_and_a_start():
    block, pilot = gmac.transmitter(NETWORK, source="pdu"), source(pilots([1, 1]))
    block.to_basic_block()._post(PDUS, make_pdu({}, b"\x01\x02\x03"))
    sink = sink_for(complex)
    top = chain(pilot, block, sink)
    for _ in range(2):
        pilot.rewind()
        run(top)
    np.testing.assert_allclose(frames_of(sink), words(0, [1, 2, 3, -1]), rtol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"device": 4}, "device = 4 is over the limit of 3"),
        ({"source": "pdus"}, "did you mean 'pdu'"),
        ({"packets": True}, "set source = 'pdu'"),
        ({"max_power_db": np.nan}, "max_power_db = nan"),
        ({"path_loss_db": 1e3}, "path_loss_db = 1000.0 is over the limit"),
        ({"item_type": int}, "use complex or float"),
    ],
)
def test_bad_parameter_is_named(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        gmac.transmitter(NETWORK, **arguments)
