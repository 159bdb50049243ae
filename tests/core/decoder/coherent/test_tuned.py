"""The tuned kernel against the NumPy reference, and the reference against the paper."""

import os
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

from gmac_core import Decoder, Encoder, Network
from support.coherent import error_rate, received
from support.marks import long

CASES = [
    (Network(), 4.0),
    (Network(channel_uses=2101), 4.0),
    (Network(codebook="constant-envelope", channel_uses=2200), 4.0),
    (Network(channel_uses=1500, power_profile=[(161, 0), (95, 4.7)]), 6.0),
    (Network(activity="sporadic", devices=150), 7.0),
    (Network(1, 8, 40), 9.0),
    (Network(601, 8, 17000), 4.0),
    (Network(37, 1, 150), 9.0),
    (Network(701, 1, 4500, power_profile=[(300, 2), (401, 0)]), 9.0),
    (Network(200, 4, 1100), 6.0),
    long(Network(9, 16, 400), 4.0),
]


@pytest.mark.parametrize("schedule", ["serial", "parallel"])
@pytest.mark.parametrize(("network", "ebn0_db"), CASES)
def test_two_sweeps_equal_the_reference(network, ebn0_db, schedule):
    _, frames = received(network, ebn0_db - 4, 2)
    tuned, plain = (
        Decoder(network, engine=engine, schedule=schedule, max_iterations=2).decode(frames)
        for engine in ("tuned", "reference")
    )
    np.testing.assert_allclose(tuned.confidence, plain.confidence, atol=2e-3)
    np.testing.assert_allclose(tuned.gain, plain.gain, rtol=1e-3)
    assert (tuned.messages != plain.messages).mean() < 0.005


@pytest.mark.parametrize(("network", "ebn0_db"), CASES)
def test_decisions_equal_the_reference(network, ebn0_db):
    messages, frames = received(network, ebn0_db, 6)
    tuned, plain = (Decoder(network, engine=e).decode(frames) for e in ("tuned", "reference"))
    sure = plain.confidence > 0.9
    np.testing.assert_array_equal(tuned.messages[sure], plain.messages[sure])
    assert np.abs(tuned.confidence - plain.confidence).mean() < 1e-3
    assert error_rate(messages, tuned) < 0.005


@pytest.mark.parametrize("codebook", ["gaussian", "constant-envelope"])
@pytest.mark.parametrize("bits", [1, 8])
def test_strays_and_uneven_noise_are_treated_as_in_the_reference(bits, codebook):
    network = Network(40, bits, 300, codebook=codebook, activity="sporadic")
    _, frames = received(network, 16.0, 4, activity=0.2)
    only_first = np.tile([0] + [-1] * 39, (4, 1))
    loud, foreign = (Encoder(replace(network, seed=s)).frames(only_first) for s in (0, 1))
    tuned, plain = (
        Decoder(network, engine=engine, max_iterations=3).decode(frames + 10 * loud + 2 * foreign)
        for engine in ("tuned", "reference")
    )
    np.testing.assert_array_equal(tuned.messages, plain.messages)
    np.testing.assert_allclose(tuned.confidence, plain.confidence, atol=5e-3)
    np.testing.assert_allclose(tuned.gain, plain.gain, rtol=5e-3)
    np.testing.assert_allclose(tuned.noise, plain.noise, rtol=5e-3)


def test_reference_is_the_papers_recursion():
    network = Network(64, 6, 512, codebook="iid")
    encoder, (_, frames) = Encoder(network), received(network, 6.0, 1)
    matrix = np.vstack([encoder.device_codewords(d, np.arange(64)) for d in range(64)]).T
    y = frames[0].astype(float)
    x, r = np.zeros(64 * 64), y
    for _ in range(20):
        variance = r @ r / 512
        x = softmax((x + matrix.T @ r).reshape(64, 64) / variance, axis=1).ravel()
        r = y - matrix @ x + r * (x * (1 - x)).sum() / (variance * 512)
    result = Decoder(network, schedule="parallel").decode(frames)
    np.testing.assert_array_equal(result.messages[0], x.reshape(64, 64).argmax(axis=1))
    np.testing.assert_allclose(result.confidence[0], x.reshape(64, 64).max(axis=1), atol=0.01)
    assert result.noise[0] == pytest.approx(r @ r / 512, rel=0.02)


def test_results_depend_on_neither_threads_nor_batches():
    network = Network()
    _, frames = received(network, 3.0, 37)
    whole, threaded = Decoder(network).decode(frames), Decoder(network, threads=3)
    parts = [threaded.decode(part) for part in np.split(frames, [1, 3, 20])]
    for name in ("messages", "confidence", "ok", "iterations", "gain", "noise"):
        joined = np.concatenate([getattr(part, name) for part in parts])
        np.testing.assert_array_equal(joined, getattr(whole, name))
    threaded.close()


def test_close_ends_the_threads_and_the_decoder_still_works():
    before, decoder = set(threading.enumerate()), Decoder(Network(), threads=2)
    messages, frames = received(Network(), 8.0, 4)
    for _ in range(2):
        assert error_rate(messages, decoder.decode(frames)) == 0
        assert set(threading.enumerate()) - before
        decoder.close()
        assert not set(threading.enumerate()) - before


@pytest.mark.long
def test_kernel_decodes_with_the_narrowest_vectors_too():
    """Plain SSE2 or NEON takes the other branches: 4-float registers, integer scramblers."""
    script = (
        "from gmac_core import *; from support.coherent import *\n"
        "sent, frames = received(Network(), 8.0, 5)\n"
        "print(error_rate(sent, Decoder(Network()).decode(frames)))"
    )
    generic = {"NUMBA_CPU_NAME": "generic", "PYTHONPATH": os.pathsep.join(sys.path)}
    output = subprocess.check_output([sys.executable, "-c", script], env=os.environ | generic)
    assert float(output) == 0


def test_the_receive_path_loads_no_theory_or_plotting():
    script = "import sys, gmac_core as g; g.Decoder(g.Network()); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    unwanted = {"gmac_core.theory", "gmac_core.simulation", "matplotlib", "dask", "gnuradio"}
    assert "gmac_core.decoder.api" in loaded
    assert not loaded & unwanted
