"""What secure packets withstand, and what they cost.

python benchmarks/security.py [GROUP ...] [--hostile 100000] [--slots 32] [--kills 300]
"""

import argparse
import signal
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gmac_cli import output
from gmac_core import Encoder, Network, PacketDecoder
from gmac_core.device.credentials import Credentials
from gmac_core.impairments.uplink import channel_for
from gmac_core.packets.coded.keyring import FORGED, Keyring
from gmac_core.scoring.traffic import Traffic

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.secure import KEY, KINDS, counters_until_killed, die, hostile_run

COHERENT = Network(devices=128, packet_bytes=16, packet_frames=32)
RADIO = replace(
    COHERENT, devices=256, channel="radio", activity="sporadic", codebook="constant-envelope"
)
# Each network's senders, an Eb/N0 at which it loses over `LOSS`, and one at which it is run.
LOADS = {"coherent": (COHERENT, 128, 1.75, 2.8), "radio": (RADIO, 64, 4.5, 6.5)}
LOSS, STEP_DB = 0.01, 0.5
FIRST_SLOT = 1000
MOST_DB, MOST_TIME = 0.6, 1.1


class Link:
    """Slots through a channel and a decoder. Networks share each slot's senders, paths and seed.

    The receiver knows each sender's last counter if `state` is "known", none if it is "new", and
    has the wrong keys if it is "forged".
    """

    def __init__(self, network: Network, senders: int, state: str = "known") -> None:
        self.network, self.state, self.counts, self.seconds = network, state, Counter[str](), 0.0
        self._encoder, self._traffic = Encoder(network), Traffic(network, senders=senders)
        self._decoder = PacketDecoder(network, keys={})

    def send(self, slot: int, ebn0_db: float) -> None:
        length, decoder = self.network.packet_frames, self._decoder
        # A slot's number is its packets' counter, which a receiver must not be able to guess.
        slot += FIRST_SLOT
        channel = channel_for(
            self.network, ebn0_db, seed=slot, encoder=self._encoder, slot_frames=length
        )
        frames = channel.frames(self._traffic.messages(slot * length, length))
        keys = self._traffic.keys or {}
        decoder.reset()
        decoder.keyring = Keyring(
            dict.fromkeys(keys, KEY) if self.state == "forged" else keys,
            {} if self.state == "new" else dict.fromkeys(keys, slot - 1),
        )
        start = time.process_time()
        packets = decoder.decode(frames)
        self.seconds += time.process_time() - start
        sent = {(one.device, one.payload) for one in self._traffic.packets(slot * length, length)}
        got = {(one.device, one.payload) for one in packets}
        self.counts.update(decoder.rejected, failed=decoder.failed_slots)
        self.counts.update(sent=len(sent), lost=len(sent - got), false=len(got - sent))


def links_of(network: Network, senders: int) -> list[Link]:
    """Return links: not secure, secure at the same N, at the default N, and with no counters."""
    secure = replace(network, secure=True)
    links = [Link(one, senders) for one in (network, secure, replace(secure, packet_frames=0))]
    return [*links, Link(secure, senders, "new")]


def needed_db(link: Link, ebn0_db: float, slots: int) -> float:
    """Return the Eb/N0 for `LOSS`, between the two steps around it, on a logarithmic scale."""
    points: dict[float, float] = {}
    while not points or not min(points.values()) <= LOSS < max(points.values()):
        before = link.counts.copy()
        for slot in range(slots):
            link.send(slot, ebn0_db)
        counts = link.counts - before
        points[ebn0_db] = max(counts["lost"], 0.5) / counts["sent"]
        output.note(f"{ebn0_db:.2f} dB: {counts['lost']} of {counts['sent']} lost")
        ebn0_db += STEP_DB if points[ebn0_db] > LOSS else -STEP_DB
    ends = sorted((np.log(loss), level) for level, loss in list(points.items())[-2:])
    return float(np.interp(np.log(LOSS), *zip(*ends, strict=True)))


def energy(options: argparse.Namespace) -> bool:
    rows, is_met = [], True
    for name, (network, senders, ebn0_db, _) in LOADS.items():
        links = links_of(network, senders)
        levels = [needed_db(link, ebn0_db, options.slots) for link in links]
        for link, level in zip(links, levels, strict=True):
            own, counts, cost = link.network, link.counts, level - levels[0]
            rows.append(
                [
                    name,
                    link.state if own.secure else "-",
                    own.packet_frames,
                    f"{level:.2f}",
                    f"{cost:.2f}",
                ]
            )
            rows[-1] += [counts["lost"], counts[FORGED], counts["false"]]
            is_met &= cost < MOST_DB and not counts["false"]
    headings = ["Channel", "Counter", "N", f"dB for {LOSS:.0%}", "Cost"]
    output.table([*headings, "Lost in all", "Counted as forged", "False"], rows)
    return is_met


def speed(options: argparse.Namespace) -> bool:
    """The networks take each slot in a rotating order, so a busy machine slows them alike."""
    rows, is_met = [], True
    for name, (network, senders, _, ebn0_db) in LOADS.items():
        for level in ebn0_db + MOST_DB, ebn0_db + 3:
            links = links_of(network, senders)
            links.append(Link(links[1].network, senders, "forged"))
            for slot in range(options.slots):
                for index in np.roll(range(len(links)), slot):
                    links[index].send(slot, level)
            # A longer slot has more air time in which to be decoded.
            times = [link.seconds / link.network.packet_frames for link in links]
            ratios, hostile = [one / times[0] for one in times[1:]], links[-1].counts
            rows.append([name, f"{level:.1f}", *(f"{ratio:.3f}" for ratio in ratios)])
            rows[-1] += [f"{hostile[FORGED]} of {hostile['sent']}", str(hostile["failed"])]
            is_met &= max(ratios[:2]) < MOST_TIME
    headings = ["Channel", "Eb/N0", "Time, same N", "Default N", "New", "All forged"]
    output.table([*headings, "Counted as forged", "Failed slots"], rows)
    return is_met


def hostile(options: argparse.Namespace) -> bool:
    network = replace(COHERENT, activity="sporadic", secure=True)
    PacketDecoder(network, keys={})  # so that no station has to load the kernels
    with tempfile.TemporaryDirectory() as folder:
        counts = hostile_run(network, Path(folder, "register.db"), options.hostile, 20, 6.0)
    copies = sum(counts[kind] for kind in KINDS) - counts["as forged"] - counts["as replayed"]
    output.table(["", "Count"], [*sorted(counts.items()), ("as copies, or missed", copies)])
    return not counts["false"]


def device(options: argparse.Namespace) -> bool:
    def arm(seconds: float) -> None:
        signal.signal(signal.SIGPROF, die)
        signal.setitimer(signal.ITIMER_PROF, seconds)

    used: list[int] = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "device.toml")
        Credentials.create(path, replace(COHERENT, secure=True), 0, key=KEY)
        for seconds in np.random.default_rng(0).uniform(1e-3, 0.06, options.kills):
            used += counters_until_killed(path, partial(arm, seconds), 1 << 32)[0]
        drafts = len(list(Path(folder).iterdir())) - 1
    steps = np.diff(used)
    row = [options.kills, drafts, len(used), (steps < 1).sum(), steps.max() - 1]
    output.table(["Kills", "Within a write", "Counters", "Used again", "Most skipped"], [row])
    return bool((steps > 0).all())


GROUPS = {group.__name__: group for group in (hostile, device, energy, speed)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; all by default")
    parser.add_argument("--hostile", type=int, default=100_000, help="packets to reject")
    parser.add_argument("--kills", type=int, default=300, help="of a device")
    parser.add_argument("--slots", type=int, default=32, help="for each loss and each time")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(GROUPS):
        parser.error(f"no such group: {', '.join(unknown)}")
    missed = [name for name in options.groups or GROUPS if not GROUPS[name](options)]
    sys.exit(f"missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
