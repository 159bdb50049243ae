"""Front end and tracking decoder against real time, in CPU time, with 256 devices sending.

python benchmarks/radio_speed.py [--frames 300] [--quick]
"""

import argparse
import time

import numpy as np

from gmac_cli import output
from gmac_core import Decoder, Network
from gmac_core.decoder.radio.tracker import WARM_UP
from gmac_core.decoder.result import delivered
from gmac_core.impairments.model import ChannelModel
from gmac_core.radio.frontend import FrontEnd
from gmac_core.scoring.counts import ErrorCounts
from gmac_core.scoring.traffic import Traffic

NETWORK = Network(channel_uses=3072, channel="radio", codebook="constant-envelope")
EBN0_DB = 8.0
CHUNK = 4096  # samples, as GNU Radio hands them over


def measure(rate: float, count: int) -> list[list[str]]:
    sent = Traffic(NETWORK).messages(0, WARM_UP + count)
    samples = ChannelModel(NETWORK, EBN0_DB, sample_rate=rate).capture(sent)
    air, rows = len(samples) / rate / len(sent), []
    for timing, start_time in ("beacon", None), ("clock", 0.0):
        front_end, decoder = FrontEnd(NETWORK, rate, start_time=start_time), Decoder(NETWORK)
        chunks = np.split(samples, range(CHUNK, len(samples), CHUNK))
        started = time.process_time()
        frames = [frame.chips for chunk in chunks for frame in front_end.feed(chunk)]
        front = (time.process_time() - started) / len(frames)
        decoder.decode(frames[:WARM_UP])
        started = time.process_time()
        results = [decoder.decode(frame) for frame in frames[WARM_UP:]]
        back = (time.process_time() - started) / count
        counts = ErrorCounts.of(sent[WARM_UP:], np.concatenate([*map(delivered, results)]))
        cells = f"{1e3 * front:.1f}", f"{1e3 * back:.1f}", f"{air / (front + back):.1f}"
        rows.append([f"{rate / 1e6:g}", timing, *cells, f"{counts.error_rate:.1e}"])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=300)
    parser.add_argument("--quick", dest="frames", action="store_const", const=20, help="20 frames")
    count = parser.parse_args().frames
    output.table(
        ["MS/s", "Timing", "Front end ms", "Decoder ms", "Times real time", "Error rate"],
        [row for rate in (1e6, 2.4e6) for row in measure(rate, count)],
    )


if __name__ == "__main__":
    main()
