"""`gmac decode` on a recording and on one ten times as long: its time and its peak memory.

python benchmarks/recordings.py [--frames 2000]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from gmac_cli import output
from gmac_core import Encoder, Network
from gmac_core.link.awgn import Channel
from gmac_core.link.traffic import Traffic
from gmac_core.recordings.writer import Target
from gmac_core.units import Array

NETWORK = Network()
EBN0_DB = 5.0
BATCH = 100
# The file's name, and the options of `gmac decode`.
CASES = {
    "raw": ("a.cs16",),
    "WAV": ("a.wav",),
    "SigMF, annotated": ("a.sigmf-meta", "--annotate"),
    "SigMF archive": ("a.sigmf",),
    "standard input": ("-", "--type", "cs16"),
}


def batches(frames: int) -> Iterator[Array]:
    traffic, encoder, channel = Traffic(NETWORK), Encoder(NETWORK), Channel(NETWORK, EBN0_DB)
    for first in range(0, frames, BATCH):
        messages = traffic.messages(first, min(BATCH, frames - first))
        yield channel.apply(encoder.frames(messages)).ravel()


def record(folder: Path, frames: int) -> None:
    for name in ("a.cs16", "a.wav", "a.sigmf-meta", "a.sigmf"):
        values = frames * NETWORK.channel_uses
        Target.of(folder / name, "cs16").write(NETWORK, batches(frames), 125e3, 0.4, values)


def decode(folder: Path, arguments: tuple[str, ...]) -> tuple[float, float]:
    """Return the command's processor seconds and its peak memory in MB."""
    command = [sys.executable, "-m", "gmac_cli", "decode", *arguments, "--json"]
    with (folder / "a.cs16").open("rb") as stdin:
        quiet = subprocess.DEVNULL
        child = subprocess.Popen(command, cwd=folder, stdin=stdin, stdout=quiet, stderr=quiet)
        _, child.returncode, usage = os.wait4(child.pid, 0)
    if child.returncode:
        raise SystemExit(f"failed: {' '.join(command)}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def measure(frames: int) -> list[tuple[float, float]]:
    with tempfile.TemporaryDirectory() as name:
        # A child starts with its parent's peak memory, so the parent stays small.
        subprocess.run(
            [sys.executable, __file__, "--record", name, f"--frames={frames}"], check=True
        )
        return [decode(Path(name), arguments) for arguments in CASES.values()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=2000, help="in the shorter recording")
    parser.add_argument("--record", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.record:
        record(options.record, options.frames)
        return
    measure(1)  # fills the cache of compiled kernels
    runs = [measure(frames) for frames in (1, options.frames, 10 * options.frames)]
    rows = [
        [
            case,
            *(f"{seconds:.2f}" for seconds in (start[0], short[0], long[0])),
            f"{(long[0] - start[0]) / (short[0] - start[0]):.1f}",
            *(f"{megabytes:.0f}" for megabytes in (short[1], long[1])),
        ]
        for case, start, short, long in zip(CASES, *runs, strict=True)
    ]
    short, long = f"{options.frames:,}", f"{10 * options.frames:,}"
    headings = "", "s, 1 frame", f"s, {short}", f"s, {long}", "ratio", f"MB, {short}", f"MB, {long}"
    output.table(headings, rows)
    output.say("The ratio leaves out the start-up, which is the time for 1 frame.")


if __name__ == "__main__":
    main()
