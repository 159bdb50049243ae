import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.gmac._guard import Guarded
from gnuradio.gmac._pdu import PDUS, make_pdu, read_pdu

from support.flowgraph import chain, finish, run, running
from support.station import until


class Fragile(Guarded, gr.sync_block):
    def __init__(self, where, handler=None):
        gr.sync_block.__init__(self, "fragile", [np.float32], None)
        self.where = where
        self.message_port_register_in(PDUS)
        self.set_msg_handler(PDUS, handler or (lambda _: self.trip("handler")))

    def trip(self, place):
        if place == self.where:
            raise ZeroDivisionError(place)

    def start(self):
        self.trip("start")
        return True

    def work(self, input_items, output_items):
        self.trip("work")
        return len(input_items[0])


@pytest.mark.parametrize("where", ["start", "work", "handler"])
def test_an_exception_stops_every_branch_and_reaches_the_program(where):
    block = Fragile(where)
    top = chain(blocks.null_source(4), block)
    top.connect(blocks.null_source(4), blocks.null_sink(4))
    top.start()
    block.post(PDUS, pmt.PMT_T)
    with pytest.raises(ZeroDivisionError, match=where):
        finish(top)


def test_a_failed_block_can_run_again():
    block = Fragile("work")
    top = chain(blocks.null_source(4), blocks.head(4, 10**6), block)
    with pytest.raises(ZeroDivisionError):
        run(top)
    block.where = None
    with running(top):
        until(lambda: block.nitems_read(0))


def test_bad_messages_are_counted_and_logged_once_and_a_lambda_may_handle_them(capfd):
    good = []
    block = Fragile(None, lambda message: good.append(read_pdu(message)))
    with running(chain(blocks.null_source(4), blocks.throttle(4, 1e6), block)):
        for message in [pmt.PMT_T] * 50 + [make_pdu({}, b"x")]:
            block.post(PDUS, message)
        until(lambda: good)
    assert block.warnings.total() == 50
    assert "".join(capfd.readouterr()).count("it is not a PDU") == 1


def test_a_warning_cannot_drive_the_terminal(capfd):
    Fragile(None).warn("got %s", "{}\x1b[2J\n")
    assert r"got {}\x1b[2J\n" in "".join(capfd.readouterr())
