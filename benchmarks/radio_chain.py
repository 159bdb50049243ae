"""The tests' chain of separate devices and stock GNU Radio channel blocks, for longer.

python benchmarks/radio_chain.py [--frames 1005] [--devices 8] [--ebn0 10] [--seed 0] [--quick]
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr

from gmac_cli import output
from gmac_core import Network

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.chain import Chain

NETWORK = Network(channel="radio", codebook="constant-envelope", activity="sporadic")
# In periods. Neither is whole, so that losses fall in every part of a period.
LOSS_EVERY, LOST = 100.37, 1.6


def measure(arguments: argparse.Namespace, lossy: bool) -> None:
    frames = arguments.frames
    chain = Chain(
        NETWORK, frames, devices=arguments.devices, ebn0_db=arguments.ebn0, seed=arguments.seed
    )
    cycle, lost = int(LOSS_EVERY * chain.period), int(LOST * chain.period) * lossy
    chain.receive(blocks.keep_m_in_n(gr.sizeof_gr_complex, cycle - lost, cycle, 0))
    chain.top.run()
    # The block that drops samples passes whole cycles only.
    cycles = frames * chain.period // cycle
    whole = (cycles * cycle - lost) // chain.period
    if lossy:
        sent, delivered = (messages[:whole] for messages in chain.messages(frames))
        arrived = np.flatnonzero(((sent == delivered) & (sent >= 0)).any(axis=1))
        ends = np.arange(1, cycles) * cycle / chain.period
        waits = arrived[np.searchsorted(arrived, np.floor(ends))] + 1 - ends
        output.say(
            f"{len(ends)} untagged losses of samples: the next delivered frame ends at most "
            f"{waits.max():.1f} periods after the loss"
        )
    else:
        counts = chain.counts(whole)
        output.say(
            f"{counts.sent - counts.errors} of {counts.sent} messages arrived "
            f"({1 - counts.error_rate:.2%}), with false alarms at {counts.false_alarm_rate:.1e}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1005, help="at least 201")
    parser.add_argument(
        "--quick", dest="frames", action="store_const", const=201, help="201 frames"
    )
    parser.add_argument("--devices", type=int, default=8)
    parser.add_argument("--ebn0", type=float, default=10.0)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for lossy in False, True:
        measure(arguments, lossy)


if __name__ == "__main__":
    main()
