import gc

import numpy as np
import pytest
from gnuradio import blocks, gmac

from gmac_core import Encoder, Network
from gmac_core.impairments.fleet import Fleet
from gmac_core.scoring.traffic import Traffic
from support.flowgraph import chain, run, source

NETWORK = Network(devices=8, bits=8, channel_uses=512)


def arriving(block, messages, chunk=None):
    sink = blocks.vector_sink_f()
    run(chain(source(messages, chunk=chunk), block, sink))
    return np.array(sink.data(), np.float32).reshape(len(messages), -1)


@pytest.mark.parametrize(
    ("devices", "uses", "chunk"), [(8, 512, 1), (1, 77, None), (3, 300_001, 2)]
)
def test_every_frame_comes_out_whatever_its_length_and_the_chunking(devices, uses, chunk):
    network = Network(devices=devices, bits=8, channel_uses=uses)
    messages, fleet = Traffic(network).messages(0, 5), Fleet(network, seed=3)
    frames = arriving(gmac.device_fleet(network, seed=3, item_type=float), messages, chunk)
    np.testing.assert_array_equal(frames, fleet.frames(messages))


def test_complex_samples_pair_up_the_real_ones_although_nothing_else_holds_the_block():
    messages, sink = Traffic(NETWORK).messages(0, 3), blocks.vector_sink_c()
    top = chain(source(messages), gmac.device_fleet(NETWORK, spread_db=0, olpc=False), sink)
    gc.collect()
    run(top)
    frames = Encoder(NETWORK).frames(messages)
    np.testing.assert_array_equal(sink.data(), (frames[:, ::2] + 1j * frames[:, 1::2]).ravel())


def test_bad_message_silences_only_its_own_device():
    block = gmac.device_fleet(NETWORK, spread_db=0, item_type=float)
    block.set_olpc(False)
    frames = arriving(block, [[1, 2, 999, 4, -7, 6, -1, 8]])
    np.testing.assert_array_equal(frames, Encoder(NETWORK).frames([[1, 2, -1, 4, -1, 6, -1, 8]]))
    assert sum(block.warnings.values()) == 1


def test_devices_that_lack_power_are_reported():
    block = gmac.device_fleet(NETWORK, spread_db=35, max_power_db=27, item_type=float)
    arriving(block, Traffic(NETWORK).messages(0, 20))
    np.testing.assert_allclose(block.shortfall_db(), [0, 0, 0, 0, 0, 0, 3, 8], atol=0.1)
    assert block.warnings
