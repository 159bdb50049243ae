"""Running real flowgraphs in tests, without hangs and without sleeps."""

import threading
from contextlib import contextmanager

import numpy as np
from gnuradio import blocks, gr
from gnuradio.gmac import raise_failure
from gnuradio.gmac._guard import Guarded
from gnuradio.gmac._pdu import PDUS, read_pdu, to_pmt

from support.station import ANY_PORT as ANY_PORT
from support.station import TIMEOUT


def tag(offset, key, value):
    """Return a stream tag. `value` is a PMT or a plain value."""
    made = gr.tag_t()
    made.offset, made.key, made.value = offset, to_pmt(key), to_pmt(value)
    return made


def source(items, *, repeat=False, tags=(), chunk=None):
    """Return a vector source of complex, float or int32 items, (n,) or vectors (n, length)."""
    items = np.asarray(items)
    make = {"c": blocks.vector_source_c, "f": blocks.vector_source_f, "i": blocks.vector_source_i}
    length = items.shape[1] if items.ndim == 2 else 1
    block = make[items.dtype.kind](items.ravel().tolist(), repeat, length, list(tags))
    if chunk:
        assert not tags, "a vector source with tags gives its items all at once, or hangs"
        block.set_max_noutput_items(chunk)
    return block


def chain(*stages):
    """Return a flowgraph of blocks in a row."""
    top = gr.top_block()
    top.connect(*stages)
    return top


def finish(top):
    """Wait for a flowgraph to end by itself, and raise the fatal error of any block."""
    waiter = threading.Thread(target=top.wait, daemon=True)
    waiter.start()
    waiter.join(TIMEOUT)
    hung = waiter.is_alive()
    if hung:
        top.stop()
    raise_failure()
    assert not hung, "the flowgraph did not finish"


def run(top):
    """Run a finite flowgraph to its end."""
    top.start()
    finish(top)


@contextmanager
def running(top):
    """Run a flowgraph while the `with` block lasts."""
    top.start()
    try:
        yield top
    finally:
        top.stop()
        finish(top)


class PduSink(Guarded, gr.basic_block):
    """Collects (metadata, vector) pairs in `pdus`: PduSink().listen(top, block, "pdus")."""

    def __init__(self):
        gr.basic_block.__init__(self, "pdu_sink", None, None)
        self.pdus = []
        self._arrived = threading.Condition()
        self.message_port_register_in(PDUS)
        self.set_msg_handler(PDUS, self.take)

    def listen(self, top, block, port="pdus"):
        top.msg_connect(block, port, self, "pdus")
        return self

    def take(self, message):
        with self._arrived:
            self.pdus.append(read_pdu(message))
            self._arrived.notify_all()

    def stop(self):
        # The scheduler may see "done" before the messages that were posted ahead of it.
        while self.nmsgs(PDUS):
            self.take(self.delete_head_nowait(PDUS))
        return True

    def wait_for(self, count):
        """Return the PDUs once there are `count` of them."""
        with self._arrived:
            assert self._arrived.wait_for(lambda: len(self.pdus) >= count, TIMEOUT)
            return list(self.pdus)
