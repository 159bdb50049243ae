"""Packets through the real decoder: how many are lost or corrupted, and what finding them costs.

python benchmarks/packets.py [--packets 100000] [--length 16] [--bits 8] [--ebn0 3.9]
"""

import argparse
import math
import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

from gmac_cli import output
from gmac_core import Decoder, Network
from gmac_core.decoder.result import delivered
from gmac_core.impairments.uplink import channel_for
from gmac_core.network.frames import SILENT
from gmac_core.packets.assembler import Assembler, Packet
from gmac_core.packets.reed_solomon.layout import layout_of
from gmac_core.packets.sender import segment
from gmac_core.scoring.counts import ErrorCounts
from gmac_core.units import Array

BATCH = 256
HEADINGS = (
    "case",
    "frames",
    "message errors",
    "sent",
    "lost",
    "false",
    "µs a frame",
    "of decoding",
)


@dataclass(frozen=True)
class Case:
    """`busy` is the share of frames that carry packets, and `drop` that of frames thrown away."""

    name: str
    network: Network
    ebn0_db: float
    busy: float = 1.0
    filler: bool = True
    drop: float = 0.0


def traffic(case: Case, count: int, length: int) -> tuple[Array, list[Packet]]:
    """Return all frames' messages, and the packets among them. Each device keeps its own time."""
    network, random = case.network, np.random.default_rng(1)
    size, each = layout_of(network.bits).frames(length), math.ceil(count / network.devices)
    frames = round(each * size / (case.busy or 1)) + size
    messages = random.integers(0, 1 << network.bits, (frames, network.devices), np.int32)
    if not case.filler:
        messages[:] = SILENT
    packets = []
    for device in range(network.devices if case.busy else 0):
        pauses = random.integers(0, frames - each * size + 1, 1 if case.busy == 1 else each)
        for start in np.sort(pauses) + size * np.arange(each):
            payload = random.bytes(length)
            messages[start : start + size, device] = segment(network, device, payload)
            packets.append(Packet(device, int(start) + size - 1, payload))
    return messages, packets


def run(case: Case, count: int, length: int) -> list[object]:
    """Return one row of the table. Times are CPU times."""
    network, random = case.network, np.random.default_rng(2)
    messages, sent = traffic(case, count, length)
    channel = channel_for(network, case.ebn0_db, seed=3)
    decoder, assembler = Decoder(network), Assembler(network)
    decoder.decode(channel_for(network, case.ebn0_db).frames(messages[:1]))
    found, errors, decoding, assembling = [], ErrorCounts(), 0.0, 0.0
    for first in range(0, len(messages), BATCH):
        batch = messages[first : first + BATCH]
        frames = channel.frames(batch)
        kept = random.random(len(batch)) >= case.drop
        started = time.process_time()
        result = decoder.decode(frames)
        decoded = time.process_time()
        for row in np.flatnonzero(result.ok & kept).tolist():
            found += assembler.feed(first + row, result.messages[row], result.confidence[row])
        assembling += time.process_time() - decoded
        decoding += decoded - started
        errors += ErrorCounts.of(batch, delivered(result))
    wanted, got = Counter(sent), Counter(found + assembler.flush())
    return [
        case.name,
        len(messages),
        f"{errors.error_rate:.1e}" if errors.sent else "-",
        len(sent),
        (wanted - got).total(),
        (got - wanted).total(),
        f"{assembling / len(messages) * 1e6:.0f}",
        f"{assembling / decoding:.0%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=100_000, help="for each case")
    parser.add_argument("--length", type=int, default=16, help="bytes in a payload")
    parser.add_argument("--bits", type=int, default=8)
    parser.add_argument("--ebn0", type=float, default=3.9, help="dB, of the always-on network")
    parser.add_argument("--sporadic-ebn0", type=float, default=5.0)
    parser.add_argument("--silent-ebn0", type=float, default=6.0, help="always on, half silent")
    options = parser.parse_args()
    always = Network(bits=options.bits, channel_uses=256 * options.bits)
    sporadic = Network(bits=options.bits, channel_uses=256 * options.bits, activity="sporadic")
    cases = [
        Case("back to back", always, options.ebn0),
        Case("half filler", always, options.ebn0, busy=0.5),
        Case("half silent", always, options.silent_ebn0, busy=0.5, filler=False),
        Case("1% of frames lost", always, options.ebn0, drop=0.01),
        Case("sporadic", sporadic, options.sporadic_ebn0, busy=0.1, filler=False),
        Case("filler alone", always, options.ebn0, busy=0),
        Case("noise, sporadic", sporadic, options.sporadic_ebn0, busy=0, filler=False),
    ]
    output.table(HEADINGS, [run(case, options.packets, options.length) for case in cases])
    frames = layout_of(options.bits).frames(options.length)
    share = 8 * options.length / (frames * options.bits)
    output.say(f"{options.length} bytes take {frames} frames, of which {share:.0%} is payload.")


if __name__ == "__main__":
    main()
