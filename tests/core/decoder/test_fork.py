"""Decoders in a forked child. Each case is a whole program, which an alarm ends if it hangs."""

import subprocess
import sys

import pytest

from gmac_core.decoder.threads import ForkSafeLock

PROGRAM = """
import os, signal, sys, threading
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from gmac_core import Decoder, Encoder, Network

network = Network(4, 8, 256)
sent = np.arange(32).reshape(8, 4)
frames = Encoder(network).frames(sent) + np.random.default_rng(0).normal(0, 0.02, (8, 256))
decoder = Decoder(network, threads=2)
decoder.decode(frames)
holding, forked = threading.Event(), threading.Event()

def hold(lock, seconds):
    with lock:
        holding.set()
        forked.wait(seconds)

threading.Thread(target=hold, args=({})).start()
holding.wait()
child = os.fork()
forked.set()
signal.alarm(100)
for each in decoder, Decoder(network):
    assert (each.decode(frames).messages == sent).all()
    each.close()
with global_compiler_lock:
    sys.exit(child and os.waitpid(child, 0)[1] != 0)
"""


@pytest.mark.parametrize(
    "held", ["threading.Lock(), None", "decoder._lock, None", "global_compiler_lock, 0.3"]
)
def test_parent_and_child_both_decode_whatever_another_thread_held(held):
    done = subprocess.run([sys.executable, "-c", PROGRAM.format(held)], capture_output=True)
    assert done.returncode == 0, done.stderr


def test_only_work_that_a_fork_cut_short_is_repaired():
    repairs = []
    lock = ForkSafeLock(lambda: repairs.append(1))
    lock._after_fork()
    lock.__enter__()
    assert repairs == []
    lock._after_fork()
    for _ in range(2):
        with lock:
            assert repairs == [1]
