"""The real flowgraph, from samples to a subscriber in another process."""

import time
from concurrent.futures import Executor
from typing import Any

import numpy as np
from gnuradio import blocks, gmac, gr

from gmac_core import Decoder, Network
from gmac_core.units import Array, as_complex
from gmac_core.wire.report import Report
from gmac_core.wire.subscriber import Subscriber

_ANY_PORT = "tcp://127.0.0.1:0"
_TIMEOUT = 60.0


class PacedSource(gr.sync_block):
    """Plays frames at the network's chip rate, and notes when each one's last sample left."""

    def __init__(self, network: Network, frames: Array) -> None:
        gr.sync_block.__init__(self, "paced_source", None, [np.complex64])
        self._frames = as_complex(frames)
        self._period = self._frames.shape[1] / network.chip_rate
        self.set_output_multiple(self._frames.shape[1])
        self.times: list[float] = []

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        if len(self.times) == len(self._frames):
            return -1
        time.sleep(self._period)
        frame = self._frames[len(self.times)]
        output_items[0][: len(frame)] = frame
        self.times.append(time.monotonic())
        return len(frame)


def frame_rates(
    network: Network, frames: Array, passes: int, pool: Executor
) -> tuple[float, float]:
    """Return frames a second for the bare decoder, and then from stream to subscriber."""
    decoder, started = Decoder(network), time.perf_counter()
    for _ in range(passes):
        decoder.decode(frames)
    bare = passes * len(frames) / (time.perf_counter() - started)

    samples = as_complex(frames).ravel()
    source = blocks.vector_source_c(samples, True)
    head = blocks.head(gr.sizeof_gr_complex, passes * len(samples))
    # Frames that were decoded while the subscriber joined arrive in a burst, so they are left out.
    arrivals = _arrivals(network, [source, head], passes * len(frames), pool)
    steady = arrivals[len(arrivals) // 3 :]
    return bare, (len(steady) - 1) / (steady[-1] - steady[0])


def latencies(network: Network, frames: Array, pool: Executor) -> Array:
    """Return the seconds from each frame's last sample to the subscriber, once it has joined."""
    source = PacedSource(network, frames)
    arrivals = _arrivals(network, [source], len(frames), pool)
    sent = np.array(source.times)
    return (arrivals - sent)[sent > arrivals[0] + 0.1]


def _arrivals(network: Network, chain: list[Any], count: int, pool: Executor) -> Array:
    receiver, top = gmac.receiver(network, _ANY_PORT, lossless=True), gr.top_block()
    top.connect(*chain, receiver)
    arrivals = pool.submit(_subscribe, receiver.bind(), count)
    top.run()
    return np.array(arrivals.result())


def _subscribe(endpoint: str, count: int) -> list[float]:
    times = []
    with Subscriber(endpoint) as subscriber:
        for frame in range(count):
            report = subscriber.receive(_TIMEOUT)
            if not isinstance(report, Report) or report.frame != frame:
                raise RuntimeError(f"expected frame {frame}, but received {report!r}")
            times.append(time.monotonic())
    return times
