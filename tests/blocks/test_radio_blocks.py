import dataclasses
from fractions import Fraction

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gmac, gr
from gnuradio.gmac._pdu import PDUS, make_pdu, time_from_pmt, time_to_pmt

from gmac_core import Network
from gmac_core.device.credentials import Credentials
from gmac_core.errors import InputError
from gmac_core.impairments.capture import Capture
from gmac_core.packets.sender import segment
from gmac_core.radio.burst import PADDING
from gmac_core.radio.frontend import FrontEnd
from gmac_core.wire.subscriber import Subscriber
from support.air import NETWORK, PERIOD, RATE, beacons, heard, noise, turned
from support.flowgraph import ANY_PORT, TIMEOUT, PduSink, chain, run, running, source, tag

MESSAGES = np.random.default_rng(0).integers(256, size=(20, 8), dtype=np.int32)


def collected(*stages, wire=lambda top: None):
    """Run a chain, and return its samples and its tags as {key: {offset: value}}."""
    sink = blocks.vector_sink_c()
    top = chain(*stages, sink)
    wire(top)
    run(top)
    tags = {}
    for found in sink.tags():
        tags.setdefault(str(found.key), {})[found.offset] = found.value
    return np.array(sink.data(), np.complex64), tags


def seconds(value):
    assert 0 <= pmt.to_double(pmt.tuple_ref(value, 1)) < 1
    return time_from_pmt(value)


def as_uhd_sends(samples, tags, epoch, count):
    """Lay bursts out by their tags, holding them to the rules of GNU Radio's UHD sink."""
    stream, expected, free = np.zeros(count, np.complex64), 0, 0
    assert set(tags["tx_sob"]) == set(tags["tx_time"]) == set(tags["packet_len"])
    for offset, length in sorted(tags["packet_len"].items()):
        assert offset == expected, "a gap between length tags makes the sink drop samples"
        expected += pmt.to_long(length)
        burst = samples[offset:expected]
        position = round((seconds(tags["tx_time"][offset]) - epoch) * Fraction(RATE))
        assert position >= free, "bursts overlap"
        free = position + pmt.to_long(length)
        if expected <= len(samples):
            assert pmt.to_bool(tags["tx_sob"][offset])
            assert pmt.to_bool(tags["tx_eob"][expected - 1])
            assert not burst[-PADDING:].any()
        stream[position : position + len(burst)] = burst[: max(count - position, 0)]
    return stream


def in_chunks(samples, tags, size):
    # A vector source that has tags writes all of its samples at once.
    limiter = blocks.copy(gr.sizeof_gr_complex)
    limiter.set_max_noutput_items(size)
    return source(samples, tags=tags), limiter


def head(count):
    return blocks.head(gr.sizeof_gr_complex, count)


@pytest.mark.parametrize("interval", [1, 4])
def test_the_beacon_is_the_same_as_a_stream_and_as_timed_bursts(interval):
    network = dataclasses.replace(NETWORK, beacon_interval=interval)
    stream, tags = collected(gmac.beacon_source(network, RATE), head(5 * PERIOD))
    assert tags == {}
    has_beacon = np.repeat(np.arange(5) % interval == 0, PERIOD)
    assert stream == pytest.approx(0.5 * beacons(5) * has_beacon)
    timed = gmac.beacon_source(network, RATE, start_time=1.8e9 + 0.75)
    bursts = collected(timed, head(3 * PERIOD))
    assert np.array_equal(as_uhd_sends(*bursts, Fraction(1.8e9 + 0.75), 5 * PERIOD), stream)


@pytest.mark.parametrize("keys", [{"clock": lambda: 0.0}, {"clock": 5.0, "start_time": 0}])
def test_a_clock_that_cannot_be_used_is_refused(keys):
    with pytest.raises(InputError, match="clock must be a function, and needs a start_time"):
        gmac.beacon_source(NETWORK, RATE, **keys)


def test_a_device_takes_its_number_and_key_from_its_file_and_frees_it_when_it_stops(tmp_path):
    network = dataclasses.replace(NETWORK, activity="sporadic", packet_bytes=2, secure=True)
    path, key, sent = tmp_path / "pump.toml", bytes(range(16)), PduSink()
    Credentials.create(path, network, 5, "pump", key)
    device = gmac.device(network, RATE, source="pdu", device_file=path, lead=0.01, loop_delay=0.0)
    device.send(b"on")
    assert (device.state, device.waiting, device.samples) == ("no_beacon", 1, 0)
    received = 0.03 * beacons(2 * network.packet_frames + 3)
    collected(source(received), device, wire=lambda top: sent.listen(top, device, "sent"))
    sealed = segment(network, 5, b"on", key=key, counter=0).tolist()
    assert [(meta["device"], data[0]) for meta, data in sent.pdus] == [(5, m) for m in sealed]
    assert (device.state, device.waiting, device.samples) == ("ok", 0, len(received))
    with Credentials.load(path) as again:
        assert again.next_counter() == 1


def sending(samples, *, tags=(), **keys):
    device = gmac.device(NETWORK, RATE, 3, source="pdu", lead=0.01, loop_delay=0.0, **keys)
    device._post(PDUS, make_pdu({}, b"a reading"))
    sent = PduSink()
    return *collected(
        *in_chunks(samples, tags, 1000), device, wire=lambda top: sent.listen(top, device, "sent")
    ), sent


def test_timed_bursts_and_the_unbroken_stream_put_the_same_signal_on_the_air():
    received = heard(beacons(18), hertz=7000, gain=0.03)
    stream, tags, sent = sending(received, timed=False)
    assert (len(stream), tags) == (len(received) + 0.01 * RATE, {})
    assert bytes(int(message[0]) for _, message in sent.pdus) == b"a reading"
    assert sent.pdus[-1][0]["carrier_offset"] == pytest.approx(7000, abs=1)
    clock = [tag(0, "rx_time", time_to_pmt(1_800_000_000, 0.25))]
    bursts, tags, _ = sending(received, tags=clock)
    assert len(tags["tx_eob"]) == 9
    assert np.array_equal(as_uhd_sends(bursts, tags, Fraction(1.8e9 + 0.25), len(stream)), stream)


def test_a_devices_bursts_keep_their_times_across_an_overflow():
    received = heard(beacons(16), gain=0.03)
    cut, resume = 6 * PERIOD + 2000, 8 * PERIOD + 99
    clock = [tag(0, "rx_time", (3, 0.0)), tag(cut, "rx_time", (3, resume / RATE))]
    _, tags, sent = sending(np.delete(received, slice(cut, resume)), tags=clock, packets=True)
    frames = [metadata["frame"] for metadata, _ in sent.pdus]
    assert frames == [5, 6, 7, 8, *range(11, 18)]
    starts = [float(seconds(time) - 3) * RATE for time in tags["tx_time"].values()]
    assert np.ptp(starts - PERIOD * np.array(frames)) < 1.1
    whole = segment(NETWORK, 3, b"a reading")
    assert [message[0] for _, message in sent.pdus] == [whole[frame - 5] for frame in frames]


def test_without_a_beacon_both_ends_send_nothing_and_say_why():
    samples = noise(int(2.3 * RATE))
    device, front_end = gmac.device(NETWORK, RATE, source="pdu"), gmac.front_end(NETWORK, RATE)
    device._post(PDUS, make_pdu({}, b"waits"))
    for block in device, front_end:
        assert len(collected(source(samples), block)[0]) == 0
        assert ["no beacon" in text for text in block.warnings] == [True]


def test_the_front_end_tags_every_frame_with_its_number_and_time():
    samples = Capture(NETWORK, RATE, first_frame=40).feed(noise(6 * 512).reshape(6, 512))
    clock = [tag(0, "rx_time", (9, 0.5)), tag(0, "rx_rate", RATE)]
    block = gmac.front_end(NETWORK, RATE)
    chips, tags = collected(*in_chunks(samples, clock, 333), block)
    frames = FrontEnd(NETWORK, RATE).feed(samples, 9.5)
    assert np.array_equal(chips, np.concatenate([frame.chips for frame in frames]))
    numbers = {offset: pmt.to_uint64(value) for offset, value in tags["gmac_frame"].items()}
    assert numbers == {512 * index: 40 + index for index in range(6)}
    assert float(seconds(tags["rx_time"][512])) == pytest.approx(float(frames[1].time), abs=1e-9)
    assert (set(tags), block.warnings) == ({"gmac_frame", "rx_time"}, {})


def test_a_flowgraph_that_is_run_again_starts_at_frame_0_again():
    samples = source(Capture(NETWORK, RATE).feed(noise(4 * 512).reshape(4, 512))[:-1000])
    sink = blocks.vector_sink_c()
    top = chain(samples, gmac.front_end(NETWORK, RATE, start_time=0.0), sink)
    for _ in range(2):
        samples.rewind()
        run(top)
    first, second = np.reshape(sink.data(), (2, 3 * 512))
    assert np.array_equal(first, second)
    assert [pmt.to_uint64(found.value) for found in sink.tags()] == [0, 1, 2] * 2


def run_twice(*stages, again):
    """Return the output of two runs of one flowgraph, which call `again` in between."""
    sink = blocks.vector_sink_c()
    top = chain(*stages, sink)
    run(top)
    first = len(sink.data())
    again()
    run(top)
    return np.split(np.array(sink.data()), [first])


def test_a_beacon_that_is_run_again_starts_at_frame_0_again():
    limit = head(2 * PERIOD + 500)
    first, second = run_twice(gmac.beacon_source(NETWORK, RATE), limit, again=limit.reset)
    assert first.any()
    assert np.array_equal(first, second)


def test_a_channel_that_is_run_again_starts_at_frame_0_again():
    messages, channel = source(MESSAGES[:3]), gmac.radio_channel(NETWORK, RATE)
    channel.set_ebn0_db(20.0)
    first, second = run_twice(messages, channel, again=messages.rewind)
    assert len(first) == 3 * PERIOD
    assert np.array_equal(first, second)


def test_a_device_that_is_run_again_keeps_its_lead_and_its_queue():
    received = source(heard(beacons(10), gain=0.03))
    device = gmac.device(NETWORK, RATE, source="pdu", timed=False, lead=0.01, loop_delay=0.0)
    device._post(PDUS, make_pdu({}, b"7" * 40))
    first, second = run_twice(received, device, again=received.rewind)
    assert first.any()
    assert np.array_equal(first, second)


def test_a_bad_time_tag_and_another_rate_are_warned_of_and_the_stream_goes_on():
    tags = [tag(0, "rx_rate", RATE + 50), tag(10, "rx_time", "noon")]
    block = gmac.front_end(NETWORK, RATE)
    assert len(collected(source(beacons(3), tags=tags), block)[0]) == 3 * 512
    assert len(block.warnings) == 2


@pytest.mark.parametrize("start_time", [None, 0.0], ids=["beacon", "clock"])
def test_every_frame_goes_from_the_radio_channel_to_a_subscriber(start_time):
    station = gmac.base_station(NETWORK, 600e3, ANY_PORT, start_time=start_time, lossless=True)
    top = chain(source(MESSAGES), gmac.radio_channel(NETWORK, 600e3, 12.0), station)
    with Subscriber(station.bind()) as subscriber, running(top):
        reports = [subscriber.receive(TIMEOUT) for _ in MESSAGES]
    assert [report.frame for report in reports] == list(range(20))
    assert [report.messages for report in reports] == MESSAGES.tolist()


def test_a_base_station_decodes_a_radio_that_is_tuned_beside_the_signal():
    samples, _ = collected(source(MESSAGES[:4]), gmac.radio_channel(NETWORK, RATE, 15.0))
    station = gmac.base_station(NETWORK, RATE, "", frequency_offset=-150e3)
    top = chain(source(turned(samples, -150e3).astype(np.complex64)), station)
    sink = PduSink().listen(top, station)
    run(top)
    assert [messages.tolist() for _, messages in sink.pdus] == MESSAGES[:4].tolist()


@pytest.mark.long
def test_a_frame_that_is_longer_than_any_buffer_passes():
    network = Network(devices=2, channel_uses=1 << 17, channel="radio")
    station = gmac.base_station(network, RATE, "")
    channel = gmac.radio_channel(network, RATE, 15.0, impairments="ideal,max_range=1000")
    top = chain(source(MESSAGES[:2, :2]), channel, station)
    sink = PduSink().listen(top, station)
    run(top)
    assert [messages.tolist() for _, messages in sink.pdus] == MESSAGES[:2, :2].tolist()


def test_a_recording_can_be_the_noise_if_its_rate_is_right(tmp_path):
    path = tmp_path / "noise_500k.cf32"
    noise(2 * PERIOD).tofile(path)
    channel = gmac.radio_channel(NETWORK, RATE, impairments="ideal", noise_file=path)
    samples, _ = collected(source(np.full((4, 8), -1)), channel)
    uplinks = samples.reshape(4, PERIOD)[:, -1000:]
    assert np.array_equal(uplinks[0], uplinks[2])
    assert not np.array_equal(uplinks[0], uplinks[1])
    with pytest.raises(InputError, match="use the recording's rate"):
        gmac.radio_channel(NETWORK, 1e6, noise_file=path)


@pytest.mark.parametrize("name", ["device", "base_station", "radio_channel"])
def test_a_coherent_network_is_refused(name):
    with pytest.raises(InputError, match='use channel = "radio"'):
        getattr(gmac, name)(Network(), RATE)
