"""Run a long stream through the receiver while subscribers join, stall and are killed.

    python benchmarks/soak.py [--frames N]

It runs once in each mode, and exits with status 1 if a promise is broken. Linux only.
"""

import argparse
import ctypes
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gmac_core import Encoder, Network
from gmac_core.impairments.awgn import Channel
from gmac_core.wire.events import End, Gap
from gmac_core.wire.publisher import END_LINGER
from gmac_core.wire.report import Report
from gmac_core.wire.subscriber import Subscriber

# The path under test is the same for any network, and a small one gets through it soonest.
NETWORK = Network(devices=8, bits=8, channel_uses=256)
MESSAGES = np.random.default_rng(0).integers(0, 1 << NETWORK.bits, (1009, NETWORK.devices))
ROUNDS = 4
HELD = 3.0  # seconds without progress that show the stream to be held back
PATIENCE = 120.0  # seconds for a subscriber to read what is left once the stream has ended
MAX_GROWTH = 16.0  # MiB between the peaks of the first and the last rounds


class Tally(ctypes.Structure):
    """One subscriber's counts, in shared memory so that they outlive it."""

    _fields_ = [
        (name, ctypes.c_int64)
        for name in ("received", "missed", "unaccounted", "wrong", "next", "finished")
    ]


def subscribe(endpoint: str, tally: Tally, turns: Any) -> None:
    """Hold the subscriber's gaps against the frame numbers, and its messages against the sent."""
    sent, announced = MESSAGES.tolist(), 0
    turns.wait()  # started
    turns.wait()  # told to join
    with Subscriber(endpoint, ends=True) as subscriber:
        turns.wait()
        for event in subscriber:
            if isinstance(event, Gap):
                announced += event.missed
                continue
            if isinstance(event, End):
                tally.missed += announced
                tally.finished = event.cause == "finished"
                return
            assert isinstance(event, Report)
            skipped = event.frame - tally.next if tally.received else announced
            tally.unaccounted += skipped != announced
            tally.wrong += event.messages != sent[event.frame % len(sent)]
            tally.missed += announced
            tally.received += 1
            tally.next, announced = event.frame + 1, 0


class Client:
    """A subscriber in a process of its own."""

    def __init__(self, endpoint: str) -> None:
        context = multiprocessing.get_context("spawn")
        self.tally, self._turns = context.RawValue(Tally), context.Barrier(2)
        self._process = context.Process(
            target=subscribe, args=(endpoint, self.tally, self._turns), daemon=True
        )
        self._process.start()
        self._turns.wait()

    def join(self) -> None:
        """Tell the waiting process to subscribe, and wait until it has."""
        self._turns.wait()
        self._turns.wait()

    def send(self, number: int) -> None:
        """Send the process a signal."""
        assert self._process.pid is not None
        os.kill(self._process.pid, number)

    def finish(self) -> None:
        """Wait until the subscriber has read to the end of the run, or is clearly stuck."""
        self._process.join(PATIENCE)
        self.kill()

    def kill(self) -> None:
        """End the process with no chance to say goodbye."""
        self._process.kill()
        self._process.join()


def advance(progress: Callable[[], int], goal: float) -> float:
    """Wait until `progress` reaches the goal or stands still. Return the peak memory in MiB."""
    peak, seen, since = 0, -1, time.monotonic()
    while True:
        peak = max(peak, int(Path("/proc/self/statm").read_text().split()[1]))
        if progress() != seen:
            seen, since = progress(), time.monotonic()
        if seen >= goal or time.monotonic() - since > HELD:
            return peak * os.sysconf("SC_PAGESIZE") / 2**20
        time.sleep(0.02)


def disturb(receiver: Any, staller: Client, visitor: Client, start: float, frames: float) -> float:
    """Over a stretch of the stream, let one subscriber stall, and another join, stall and die."""
    visitor.join()
    advance(lambda: visitor.tally.received, 1)
    staller.send(signal.SIGSTOP)
    peak = advance(lambda: receiver.frames, start + 0.6 * frames)
    staller.send(signal.SIGCONT)
    visitor.send(signal.SIGSTOP)
    peak = max(peak, advance(lambda: receiver.frames, start + 0.7 * frames))
    visitor.kill()
    return max(peak, advance(lambda: receiver.frames, start + frames))


def soak(frames: int, lossless: bool) -> bool:
    """Run one mode, print what happened, and return whether every promise held."""
    # The subscribers' processes import this file too, and need no GNU Radio.
    from gnuradio import blocks, gmac, gr

    samples = Channel(NETWORK, 15.0).apply(Encoder(NETWORK).frames(MESSAGES).ravel())
    receiver = gmac.receiver(NETWORK, "tcp://127.0.0.1:0", float, lossless=lossless)
    head = blocks.head(gr.sizeof_float, frames * NETWORK.channel_uses)
    top = gr.top_block()
    top.connect(blocks.vector_source_f(samples.tolist(), True), head, receiver)
    names = ["steady", "stalling", "sleeping", *(f"killed {index + 1}" for index in range(ROUNDS))]
    clients = {name: Client(receiver.bind()) for name in names}
    steady, staller, sleeper, *visitors = clients.values()
    stayers = steady, staller, sleeper
    for client in stayers:
        client.join()
    top.start()
    advance(lambda: sleeper.tally.received, 1)
    if not lossless:
        sleeper.send(signal.SIGSTOP)
    stretch = frames / ROUNDS
    peaks = [
        disturb(receiver, staller, one, n * stretch, stretch) for n, one in enumerate(visitors)
    ]
    top.wait()
    # The sleeper wakes only when the receiver has given up on it.
    time.sleep(0 if lossless else END_LINGER + 1)
    sleeper.send(signal.SIGCONT)
    for client in stayers:
        client.finish()
    print(f"\n{'Lossless' if lossless else 'Default'} mode: {receiver.frames:,} frames")
    return verdict({name: one.tally for name, one in clients.items()}, peaks, frames, lossless)


def verdict(tallies: dict[str, Tally], peaks: list[float], frames: int, lossless: bool) -> bool:
    """Print each subscriber's counts and the memory, and return whether they are as promised."""
    columns = [field[0] for field in Tally._fields_]
    print(f"{'':10}", *(f"{name:>12}" for name in columns))
    for name, tally in tallies.items():
        print(f"{name:10}", *(f"{getattr(tally, column):12,}" for column in columns))
    print("Peak memory in each round, MiB:", *(f"{peak:.0f}" for peak in peaks))
    sound = not any(t.unaccounted or t.wrong or (lossless and t.missed) for t in tallies.values())
    stayed = [tallies[name] for name in ("steady", "stalling", "sleeping")]
    complete = all(tally.finished and tally.received + tally.missed == frames for tally in stayed)
    served = all(tally.received for tally in tallies.values())
    return sound and complete and served and peaks[-1] - max(peaks[: ROUNDS // 2]) < MAX_GROWTH


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=1_000_000, help="in each mode")
    frames = parser.parse_args().frames
    print(f"D = {NETWORK.devices}, K = {NETWORK.bits}, M = {NETWORK.channel_uses}")
    held = soak(frames, lossless=False) & soak(frames, lossless=True)
    print("\nEvery promise held." if held else "\nA promise was broken.")
    sys.exit(not held)


if __name__ == "__main__":
    main()
