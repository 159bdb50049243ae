import dataclasses

import numpy as np
import pytest
from gnuradio import gmac, gr

from gmac_core.errors import InputError
from gmac_core.impairments.model import ChannelModel
from gmac_core.scoring.traffic import Traffic
from support.air import RATE
from support.coded import RADIO
from support.flowgraph import PduSink, run, source
from support.grc import built, placed

CODED = dataclasses.replace(RADIO, channel_uses=512)
PLAIN = dataclasses.replace(CODED, packet_bytes=0, packet_frames=0, false_alarm=1e-7)


def test_packets_come_from_3_km_although_the_first_antenna_is_dead():
    traffic, top = Traffic(CODED, senders=6), gr.top_block()
    air = gmac.radio_channel(
        CODED,
        RATE,
        14,
        impairments="typical,max_range=3000",
        antennas=4,
        antenna_gain_db=[-np.inf, 0, 0, 0],
    )
    station = gmac.base_station(CODED, RATE, "", max_range=3000, antennas=4, lossless=True)
    top.connect(source(traffic.messages(0, 96)), air)
    for antenna in range(4):
        top.connect((air, antenna), (station, antenna))
    packets = PduSink().listen(top, station, "packets")
    run(top)
    received = [(about["device"], about["frame"], bytes(data)) for about, data in packets.pdus]
    assert sorted(received) == sorted(traffic.packets(0, 96))
    named = [text[:15] for text in station.receiver.warnings if text.startswith("antenna")]
    assert named == ["antenna 0 hears"]


def test_streams_that_come_in_unequal_pieces_stay_in_step():
    sent, top = Traffic(PLAIN, senders=6).messages(0, 24), gr.top_block()
    streams = ChannelModel(PLAIN, 14, impairments="ideal,max_range=1000", antennas=3).capture(sent)
    streams[0] = np.nan
    station = gmac.base_station(PLAIN, RATE, "", antennas=3, lossless=True)
    for antenna, chunk in enumerate([4096, 333, 1000]):
        top.connect(source(streams[antenna], chunk=chunk), (station, antenna))
    frames = PduSink().listen(top, station)
    run(top)
    assert np.array_equal([messages for _, messages in frames.pdus], sent)
    levels = np.mean([about["antenna_ebn0_db"] for about, _ in frames.pdus], axis=0)
    assert levels == pytest.approx([np.nan, 14, 14], abs=1, nan_ok=True)


@pytest.mark.parametrize("name", ["front_end", "receiver", "base_station", "radio_channel"])
def test_companion_draws_a_stream_for_each_antenna(name):
    block = placed(f"gmac_{name}", network={"devices": 2, "channel": "radio"}, antennas=3)
    made = built(block)
    drawn = [sum(p.domain == "stream" for p in side) for side in (block.sinks, block.sources)]
    assert drawn == [made.input_signature().max_streams(), made.output_signature().max_streams()]
    assert 3 in drawn


def test_too_many_antennas_are_refused():
    with pytest.raises(InputError, match="antennas = 9 is over the limit of 8"):
        gmac.base_station(PLAIN, RATE, "", antennas=9)
