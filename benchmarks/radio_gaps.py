"""What gaps between beacons cost in Eb/N0, with the errors of real devices.

python benchmarks/radio_gaps.py [steady] [drift] [typical] [rayleigh] [--intervals 1 4] [--quick]

Each sender has its own crystal, and a device's `BeaconLock` and `PathEstimator`. They hear the
beacon through the sender's own fading, phase noise and noise. The errors in time, carrier and power
of the bursts that they plan, and the frames in which they plan none, are recorded once. They are
then added to all of the channel model's impairments, over the same fading, before the front end and
`PacketDecoder`. All intervals get the same payloads, impairments and noise.
"""

import argparse
import dataclasses
import math
from typing import NamedTuple

import numpy as np

from gmac_cli import output
from gmac_core import Network, PacketDecoder
from gmac_core.air.beacon import Beacon
from gmac_core.air.period import GUARD, PeriodLayout, beacon_duty, frame_interval, has_beacon
from gmac_core.device.power import PathEstimator
from gmac_core.device.radio import _SETTLED, LEAD
from gmac_core.impairments.fading import KNOTS, MultipathFading
from gmac_core.impairments.model import ChannelModel
from gmac_core.impairments.settings import as_impairments
from gmac_core.network.frames import SILENT
from gmac_core.packets.sender import segment
from gmac_core.radio.burst import Timeline, shape_burst
from gmac_core.radio.lock import BeaconLock
from gmac_core.radio.resampling import PulseFilter, carrier
from gmac_core.radio.sample_buffer import SampleBuffer
from gmac_core.station.reach import latest_delay
from gmac_core.units import Array, as_complex, from_db

PLAIN = Network(24, channel="radio", activity="sporadic", codebook="constant-envelope")
CODED = dataclasses.replace(PLAIN, packet_bytes=16, packet_frames=32)
LAYOUT, STEP = PeriodLayout.of(PLAIN), 2
RATE, PULSE = STEP * PLAIN.chip_rate, PulseFilter(STEP)
MAX_PPM, MEGAHERTZ = 40.0, 868.0
AHEAD = math.ceil(LEAD / frame_interval(PLAIN))  # the periods by which a burst is planned ahead
WARM_UP = 20  # beacons
NOISE_SAMPLES = 1 << 19


class Case(NamedTuple):
    impairments: str
    beacon_snr_db: float  # of a chip, on average, at every device
    levels: tuple[float, float]  # of Eb/N0, between which the loss is interpolated
    loss: float  # at which the cost is read
    intervals: tuple[int, ...]
    drift: float = 0.0  # of each device's carrier, in Hz a second


CASES = {
    "steady": Case("typical,fading=0", 0.0, (4.25, 5.25), 0.05, (1, 4, 16, 64)),
    "drift": Case("typical,fading=0", 0.0, (4.25, 5.25), 0.05, (4, 16, 64), 10.0),
    "typical": Case("typical", 3.0, (4.25, 5.25), 0.05, (1, 4)),
    "rayleigh": Case("typical,fading=1", 15.0, (5.25, 6.75), 0.05, (1, 4, 16)),
}


class Errors(NamedTuple):
    """Each is (frames, D), and NaN where a device sent nothing."""

    late: Array  # chips
    cycles: Array  # a frame
    path: Array  # the amplitude of the fading, as the device takes it to be


def device_errors(network: Network, case: Case, number: int, fades: Array, frames: int) -> Array:
    """Return (3, frames) for one device. `fades` start with the warm-up, at frame 0."""
    random, first = np.random.default_rng(number), len(fades) - frames
    ppm, start = random.uniform(-MAX_PPM, MAX_PPM), random.uniform(0, STEP * LAYOUT.period)
    step, frequency = STEP * (1 + 1e-6 * ppm), -MEGAHERTZ * ppm / RATE
    drift = (-1) ** number * case.drift / RATE**2
    wander = 2 * np.pi * as_impairments(case.impairments).linewidth * frame_interval(network)
    gains = fades * np.exp(1j * np.cumsum(random.normal(0, math.sqrt(wander), len(fades))))
    buffer, beacon, air = SampleBuffer(RATE, PULSE), Beacon(network), Timeline()
    # The search has its own benchmark, so the lock starts near the carrier.
    lock = BeaconLock(network, [buffer], frequency + random.normal(0, 50) / RATE)
    estimator, path = PathEstimator(), 0.0
    noise = as_complex(random.standard_normal(2 * NOISE_SAMPLES, np.float32))
    noise *= math.sqrt(STEP / 2 / from_db(case.beacon_snr_db))
    errors = np.full((3, frames), np.nan)
    for frame, gain in enumerate(gains):
        origin = start + frame * LAYOUT.period * step
        if has_beacon(network, frame):
            burst = shape_burst(PULSE, gain * beacon.chips(frame), origin + GUARD * step, step)
            at = burst.position
            turned = burst.samples * carrier(frequency + drift * at, at, len(burst.samples))
            turned *= np.exp(-1j * np.pi * drift * at**2)
            air.add(burst._replace(samples=turned))
        count = math.floor(origin + LAYOUT.period * step) - air.position
        buffer.append(air.read(count) + noise[random.integers(NOISE_SAMPLES - count) :][:count])
        for period in lock.periods():
            if heard := period.heard:
                path = estimator.update(abs(heard.gain), math.sqrt(heard.noise))[0, 0]
            planned = period.frame + AHEAD
            if period.beacons >= _SETTLED and path and 0 <= planned - first < frames:
                middle = LAYOUT.uplink_start + LAYOUT.uplink / 2
                sent = period.start + (AHEAD * LAYOUT.period + middle) * period.step
                late = (sent - start) / step - planned * LAYOUT.period - middle
                cycles = (period.frequency - frequency - drift * sent) * STEP * LAYOUT.uplink
                errors[:, planned - first] = late, cycles, path
        buffer.forget(lock.needs_from)
    return errors


def record(case: Case, interval: int, fading: MultipathFading, frames: int) -> Errors:
    network = dataclasses.replace(PLAIN, beacon_interval=interval)
    devices = np.arange(network.devices)
    periods = range(-WARM_UP * interval, frames)
    fades = np.array([fading.taps(frame, devices, 1, 1).ravel() for frame in periods])
    each = [device_errors(network, case, d, fades[:, d], frames) for d in devices.tolist()]
    return Errors(*np.stack(each, axis=2))


def channel(
    case: Case, level: float, seed: int, fading: MultipathFading, errors: Errors
) -> ChannelModel:
    """Return the channel model, with the devices' own power control and with their errors."""
    model = ChannelModel(CODED, level, impairments=case.impairments, seed=seed, sample_rate=RATE)
    paths, knots = model.paths, (np.arange(KNOTS) + 0.5) / KNOTS
    draw, echo = paths._draw, paths._echo_gain

    def draw_with_errors(senders: Array) -> tuple[Array, Array]:
        late, cycles = errors.late[paths._frame, senders], errors.cycles[paths._frame, senders]
        gains, delays = draw(senders)
        return gains * np.exp(2j * np.pi * cycles[:, None, None, None] * knots), delays + late

    vars(paths).update(
        _fading=fading,
        _draw=draw_with_errors,
        _beacon_gain=lambda senders: errors.path[paths._frame, senders] * echo(senders),
    )
    return model


def losses(case: Case, level: float, seed: int, fading: MultipathFading, errors: Errors) -> Array:
    """Return whether each packet was lost, (slots, D)."""
    model, random = channel(case, level, seed, fading, errors), np.random.default_rng(seed)
    decoder = PacketDecoder(CODED, max_delay=latest_delay(CODED, model.impairments.max_range))
    lost = []
    for silent in np.isnan(errors.late).reshape(-1, CODED.packet_frames, CODED.devices):
        payloads = [random.bytes(CODED.packet_bytes) for _ in range(CODED.devices)]
        messages = np.transpose([segment(CODED, *sent) for sent in enumerate(payloads)])
        packets = decoder.decode(model.frames(np.where(silent, SILENT, messages)))
        arrived = {(packet.device, packet.payload) for packet in packets}
        lost.append([sent not in arrived for sent in enumerate(payloads)])
    return np.array(lost)


def needed_db(case: Case, lost: Array) -> float:
    """Return the Eb/N0 for the case's loss, from the losses (2, D) at its two levels."""
    if not 0 < lost[1].sum() < lost[0].sum():
        return math.nan
    low, high = np.log(lost.mean(axis=1))
    return float(
        case.levels[0] + np.diff(case.levels)[0] * (low - np.log(case.loss)) / (low - high)
    )


def measure(name: str, intervals: list[int], slots: int, runs: int, table: output.Table) -> None:
    case, frames = CASES[name], slots * CODED.packet_frames
    fading = ChannelModel(CODED, 0, impairments=case.impairments).paths._fading
    # Errors run on from slot to slot, so whole devices are drawn for the interval of the cost.
    draws = np.random.default_rng(0).integers(CODED.devices, size=(1000, CODED.devices))
    baseline = None
    for interval in intervals or case.intervals:
        errors = record(case, interval, fading, frames)
        runs_lost = [
            [losses(case, db, run, fading, errors) for run in range(runs)] for db in case.levels
        ]
        lost = np.mean(runs_lost, axis=(1, 2))
        needed = np.array([needed_db(case, lost[:, d]) for d in [slice(None), *draws]])
        baseline = needed if baseline is None else baseline
        cost = needed - baseline
        true = np.array(
            [fading.taps(f, np.arange(CODED.devices), 1, 1).ravel() for f in range(frames)]
        )
        power_db = 20 * np.log10(np.abs(true) / errors.path)
        table.add(
            [
                name,
                interval,
                f"{beacon_duty(dataclasses.replace(PLAIN, beacon_interval=interval)):.2%}",
                f"{np.isnan(errors.late).mean():.2%}",
                *(f"{math.sqrt(np.nanmean(e**2)):.3f}" for e in (*errors[:2], power_db)),
                *(f"{loss:.2%}" for loss in lost.mean(axis=1)),
                f"{needed[0]:.2f}",
                "{:+.2f} ({:+.2f} to {:+.2f})".format(
                    cost[0], *np.nanpercentile(cost[1:], [2.5, 97.5])
                ),
            ]
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--intervals", type=int, nargs="+", help="the first is the baseline")
    parser.add_argument("--slots", type=int, default=12)
    parser.add_argument("--runs", type=int, default=4, help="of the channel over each recording")
    parser.add_argument("--quick", dest="slots", action="store_const", const=2, help="2 slots")
    given = parser.parse_args()
    headings = "Interval", "Duty", "Silent", "Chips", "Cycles", "dB", "Lost, low", "Lost, high"
    table = output.Table([("Case", 8), *((h, 6) for h in headings), ("Eb/N0", 6), ("Cost, dB", 0)])
    for name in given.cases:
        measure(name, given.intervals, given.slots, given.runs, table)


if __name__ == "__main__":
    main()
