"""The screen: half a visit to a device in each frame, for as long as it is in doubt."""

import math

import numpy as np

from gmac_core.decoder.radio.model import FOUND, GIVEN_UP, screening_order
from gmac_core.decoder.radio.tuned import signals
from gmac_core.decoder.radio.tuned.denoise import weigh_section
from gmac_core.decoder.radio.tuned.spreading import despread, tune
from gmac_core.decoder.radio.tuned.workspace import RadioTables, RadioWorkspace
from gmac_core.decoder.rules import GainPrior
from gmac_core.decoder.threads import Threads
from gmac_core.kernels.atomic import claim
from gmac_core.kernels.jit import kernel
from gmac_core.kernels.rows import row_of
from gmac_core.units import Array


def screen(
    tables: RadioTables,
    frames: RadioWorkspace,
    threads: Threads,
    devices: Array,
    pulse: Array,
    levels: Array,
    prior: GainPrior,
) -> Array:
    """Return what `Sweeper.screen` does."""
    count = len(frames.live)
    noise, out = np.zeros(count), np.zeros((3, len(devices)))
    _filter(tables, frames, pulse, noise)
    arguments = tables, frames, screening_order(count), noise, devices, levels, prior, out
    threads.share(_screen, min(count, len(devices)), *arguments)
    return out


@kernel
def _filter(tables: RadioTables, frames: RadioWorkspace, pulse: Array, noise: Array) -> None:
    for row in range(len(noise)):
        noise[row] = signals.look(tables, pulse, frames.residual[row], frames.seen[row, 0])


@kernel
def _screen(
    tables: RadioTables,
    frames: RadioWorkspace,
    order: Array,
    noise: Array,
    devices: Array,
    levels: Array,
    prior: GainPrior,
    out: Array,
    thread: int,
    taken: Array,
) -> None:
    work, seat = row_of(frames, thread), frames.live.shape[1] + thread
    index = claim(taken)
    while index < len(devices):
        tables.devices[seat] = devices[index]
        tune(tables, seat, 0.0)
        mean, spread = prior.gain * levels[index], prior.spread * levels[index] ** 2
        ratio = power = weight = 0.0
        count = 0
        while count < len(order) and GIVEN_UP < ratio < FOUND:
            row = order[count]
            despread(tables, work, seat, frames.seen[row, 0])
            peak, mass, _, offset = weigh_section(tables, work, None, mean, spread, noise[row])
            ratio += offset + math.log(mass)
            power += peak / noise[row] ** 2
            weight += 1 / noise[row] ** 2
            count += 1
        out[0, index], out[1, index], out[2, index] = ratio, count, power / weight
        index = claim(taken)
