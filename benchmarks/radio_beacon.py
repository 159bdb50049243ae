"""How well a device with a cheap crystal aims its bursts, against the beacon's strength.

python benchmarks/radio_beacon.py [--frames 300] [--quick]
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from gmac_cli import output
from gmac_core import Encoder, Network
from gmac_core.air.period import PeriodLayout
from gmac_core.device.radio import POWER_SUM_DB, RadioDevice
from gmac_core.radio.resampling import PulseFilter
from gmac_core.units import Array, as_complex, to_db

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.air import RATE, beacons, heard

NETWORK = Network(channel_uses=3072, channel="radio", codebook="constant-envelope")
LAYOUT = PeriodLayout.of(NETWORK)
PULSE = PulseFilter(4)
CHIPS = as_complex(Encoder(NETWORK).device_codewords(0, [0])[0])
GAIN = 0.03
START = 1234.5  # the base station's sample at which the device is switched on
# The signal-to-noise ratio in dB, the crystals' difference in ppm, and its drift in Hz a second.
CASES = [(10, 20, 0), (0, 20, 0), (-3, 20, 0), (10, 40, 0), (10, 20, 50)]


def lateness(samples: Array, position: int, hertz: float, due: float, step: float) -> float:
    """Return by how many chips a burst misses the position that is due."""
    baseband = samples * np.exp(-2j * np.pi * hertz / RATE * np.arange(len(samples)))
    trials = (PULSE.sample(baseband, due - position + lag, step, len(CHIPS)) for lag in (-1, 0, 1))
    early, prompt, late = (abs(complex(np.vdot(CHIPS, trial))) for trial in trials)
    return (early - late) / (early - 2 * prompt + late) / 8


def measure(snr_db: float, ppm: float, drift: float, frames: int) -> list[str]:
    hertz = -868 * ppm
    received = heard(
        beacons(frames, NETWORK), ppm=ppm, hertz=hertz, start=START, gain=GAIN, snr_db=snr_db
    )
    device = RadioDevice(NETWORK, 0, RATE, loop_delay=0.0)
    device.outbox.put(np.zeros(frames, int))
    errors = []
    seconds = np.arange(len(received)) / RATE
    received *= np.exp(1j * np.pi * drift * seconds**2)
    for (position, samples), _, sent in device.feed(received):
        assert sent is not None
        due = (4 * (sent.frame * LAYOUT.period + LAYOUT.uplink_start) - START) * (1 + ppm * 1e-6)
        offset = sent.carrier_offset - hertz - drift * (position + len(samples) / 2) / RATE
        late = lateness(samples, position, sent.carrier_offset, due, 4 * (1 + ppm * 1e-6))
        excess = sent.power_db + to_db(GAIN**2) - POWER_SUM_DB
        errors.append((late, offset * LAYOUT.uplink / NETWORK.chip_rate, excess))
    share = f"{len(errors) / frames:.0%}"
    errors = errors or [(np.nan,) * 3]
    spread = [f"{rms:.3f}" for rms in np.sqrt(np.mean(np.square(errors), axis=0))]
    return [*map(str, (snr_db, ppm, drift)), share, *spread]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=300)
    parser.add_argument("--quick", dest="frames", action="store_const", const=30, help="30 frames")
    frames = parser.parse_args().frames
    output.table(
        ["SNR dB", "ppm", "Hz/s", "Sent", "Chips rms", "Cycles a frame rms", "dB rms"],
        [measure(*case, frames) for case in CASES],
    )


if __name__ == "__main__":
    main()
