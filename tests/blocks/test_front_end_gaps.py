import dataclasses

import pmt
import pytest
from gnuradio import blocks, gmac

from gmac_core.impairments.capture import Capture
from support.air import NETWORK, RATE, noise
from support.flowgraph import chain, run, source

THIN = dataclasses.replace(NETWORK, beacon_interval=4)


def numbers(block, frames, chunk=None):
    samples = Capture(THIN, RATE).feed(noise(frames * 512).reshape(frames, 512))
    radio, sink = source(samples, chunk=chunk), blocks.vector_sink_c()
    top = chain(radio, block, sink)
    top.radio = radio  # as in a flowgraph from Companion
    run(top)
    return [pmt.to_uint64(tag.value) for tag in sink.tags()]


@pytest.mark.parametrize("chunk", [None, 333])
def test_the_frames_after_a_finite_streams_last_beacon_are_given(chunk):
    block = gmac.front_end(THIN, RATE)
    assert numbers(block, 12, chunk) == list(range(12))
    assert not block.warnings


def test_a_wrong_interval_in_the_network_is_named():
    block = gmac.front_end(NETWORK, RATE)
    assert numbers(block, 36) == list(range(0, 36, 4))
    assert ["beacon_interval" in text for text in block.warnings] == [True]
