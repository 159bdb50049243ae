"""The radio decoder's error rates, at the chip rate, with K=8 and D=256.

python benchmarks/tracking.py [--frames 1000] [--seeds 3] [--only TEXT] [--quick]

It varies the pulse, which `simulate` does not.
"""

import argparse
import dataclasses
from typing import Any, NamedTuple

from gmac_cli import output
from gmac_core import Decoder, Network
from gmac_core.decoder.radio.tracker import WARM_UP
from gmac_core.decoder.result import delivered
from gmac_core.impairments.uplink import channel_for
from gmac_core.scoring.counts import ErrorCounts
from gmac_core.scoring.traffic import Traffic

HEADINGS = ("case", "dB", "errors", "false alarms", "failed", "sweeps")

ALWAYS = Network(channel_uses=3072, channel="radio")
CONSTANT = dataclasses.replace(ALWAYS, codebook="constant-envelope")
SPORADIC = Network(channel="radio", activity="sporadic")
OFFSETS = {"max_delay": 0.5, "max_frequency": 0.1}


class Case(NamedTuple):
    """`channel` holds the options of `ChipChannel`."""

    name: str
    network: Network
    ebn0_db: float
    channel: dict[str, Any]
    activity: float = 1.0


CASES = (
    Case("all active", ALWAYS, 6.2, {}),
    Case("fixed gains", ALWAYS, 6.2, {"redraw": False}),
    Case("constant envelope", CONSTANT, 6.2, {}),
    Case("tracked", ALWAYS, 7.0, OFFSETS),
    Case("tracked, fixed gains", ALWAYS, 7.0, {**OFFSETS, "redraw": False}),
    Case("tracked, constant envelope", CONSTANT, 7.0, OFFSETS),
    Case("tracked, roll-off 0", ALWAYS, 7.0, {**OFFSETS, "roll_off": 0.0}),
    Case("tracked, roll-off 0.5", ALWAYS, 7.0, {**OFFSETS, "roll_off": 0.5}),
    Case("10% active", SPORADIC, 7.5, {}, activity=0.1),
    Case("noise alone", SPORADIC, 7.5, {}, activity=0.0),
)


def run(case: Case, frames: int, seeds: int) -> list[object]:
    """Return one row of the table. A failed frame delivers nothing."""
    network, counts, sweeps = case.network, ErrorCounts(), 0
    for seed in range(seeds):
        sent = Traffic(network, activity=case.activity, seed=seed).messages(0, WARM_UP + frames)
        received = channel_for(network, case.ebn0_db, seed=seed, **case.channel).frames(sent)
        decoder = Decoder(network)
        decoder.decode(received[:WARM_UP])
        result = decoder.decode(received[WARM_UP:])
        sweeps += result.iterations.sum()
        counts += ErrorCounts.of(sent[WARM_UP:], delivered(result), result.ok)
    return [
        case.name,
        case.ebn0_db,
        f"{counts.error_rate:.1e}" if counts.sent else "-",
        f"{counts.false_alarm_rate:.1e}" if counts.silent else "-",
        counts.failed_frames,
        f"{sweeps / counts.frames:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1000, help="for each case and seed")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", default="", help="run the cases whose names hold this text")
    parser.add_argument("--quick", action="store_true", help="one seed of 30 frames")
    options = parser.parse_args()
    if options.quick:
        options.frames, options.seeds = 30, 1
    cases = [case for case in CASES if options.only in case.name]
    output.table(HEADINGS, [run(case, options.frames, options.seeds) for case in cases])


if __name__ == "__main__":
    main()
