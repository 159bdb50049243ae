"""What blocks find out about their flowgraph holds in every way of building one."""

import gc
import weakref
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gmac, gr

from gmac_core import Network
from support.flowgraph import chain, finish, run, source
from support.station import SMALL, until

RADIO = Network(devices=4, channel_uses=256, channel="radio")


class Wrapper(gr.hier_block2):
    """A user's hierarchical block, which keeps no reference to what it holds."""

    def __init__(self, inner):
        gr.hier_block2.__init__(self, "wrapper", gr.io_signature(1, 1, 8), gr.io_signature(0, 0, 0))
        self.connect(self, inner, blocks.null_sink(8))


def stream_buffers():
    """Return this process's shared mappings, which is what GNU Radio's buffers are."""
    gc.collect()
    lines = Path("/proc/self/maps").read_text().splitlines()
    return {line for line in lines if line.split()[1].endswith("s")}


@pytest.mark.parametrize(
    "connect",
    [
        lambda top, block: top.connect(blocks.null_source(8), block),
        lambda top, block: top.connect((blocks.null_source(8), 0), (block, 0)),
        lambda top, block: top.msg_connect(block, "pdus", blocks.message_debug(), "store"),
        lambda top, block: top.msg_connect((block, "pdus"), (blocks.message_debug(), "store")),
    ],
    ids=["blocks", "ports", "message", "message ports"],
)
def test_every_way_of_connecting_keeps_a_block_alive(connect):
    top, block = gr.top_block(), gmac.receiver(SMALL, "")
    watcher = weakref.ref(block)
    connect(top, block)
    del block
    gc.collect()
    assert watcher() is not None


def test_a_failure_inside_a_users_hierarchical_block_stops_its_flowgraph_and_no_other():
    block = gmac.channel(SMALL)
    wrapper = Wrapper(block)
    top = chain(blocks.null_source(8), wrapper)
    sink = blocks.null_sink(8)
    other = chain(blocks.null_source(8), blocks.throttle(8, 1e6), sink)
    top.start()
    other.start()
    block.fail(OSError("broken"))
    with pytest.raises(OSError, match="broken"):
        finish(top)
    read = sink.nitems_read(0)
    until(lambda: sink.nitems_read(0) > read + 20_000)
    other.stop()
    finish(other)


def test_base_stations_that_have_run_leave_no_buffers_behind():
    before = stream_buffers()
    for _ in range(3):
        station = gmac.base_station(RADIO, 500e3, "")
        top = chain(source(np.zeros(100, np.complex64)), station)
        top.msg_connect(station, "pdus", blocks.message_debug(), "store")
        run(top)
    assert stream_buffers() - before
    del top, station
    until(lambda: stream_buffers() <= before)
