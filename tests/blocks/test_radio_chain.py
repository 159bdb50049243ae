"""Eight separate devices with cheap crystals, locked only by the beacon, at 10 dB."""

import numpy as np
import pytest
from gnuradio import blocks, gmac

from gmac_core import Network
from support.chain import Chain
from support.flowgraph import PduSink, chain, run, source, tag

NETWORK = Network(channel="radio", codebook="constant-envelope", activity="sporadic")
FRAMES = 80


@pytest.fixture(scope="module")
def ran():
    whole, capture = Chain(NETWORK, FRAMES), blocks.vector_sink_c()
    whole.receive()
    whole.top.connect(whole.air, capture)
    run(whole.top)
    return whole, np.array(capture.data(), np.complex64)


@pytest.mark.long
def test_at_least_99_percent_of_messages_arrive(ran):
    whole, _ = ran
    assert (whole.messages(FRAMES)[0][20:, :8] >= 0).all()
    counts = whole.counts(FRAMES)
    assert counts.error_rate <= 0.01
    assert counts.false_alarm_rate <= 2 * NETWORK.false_alarm


@pytest.mark.parametrize("told", [True, False], ids=["rx_time", "untagged"])
@pytest.mark.long
def test_delivery_resumes_with_the_first_whole_period_after_dropped_samples(ran, told):
    whole, samples = ran
    cut, resume = int(30.6 * whole.period), int(33.3 * whole.period)
    times = [tag(0, "rx_time", (5, 0.0)), tag(cut, "rx_time", (5, resume / whole.rate))]
    kept = np.concatenate([samples[:cut], samples[resume : 44 * whole.period]])
    station = gmac.base_station(NETWORK, whole.rate, "", lossless=True)
    top = chain(source(kept, tags=times * told), station)
    sink = PduSink().listen(top, station)
    run(top)
    delivered = {metadata["frame"]: messages[:8] for metadata, messages in sink.pdus}
    sent = whole.messages(FRAMES)[0][:, :8]
    assert [frame for frame in delivered if frame > 30] == list(range(34, 44))
    assert np.count_nonzero([delivered[frame] != sent[frame] for frame in range(34, 44)]) <= 1
