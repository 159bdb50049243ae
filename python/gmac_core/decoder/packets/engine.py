"""`SlotEngine`: a slot's frames in, its packets and the verdict on it out."""

import math

import numpy as np

from gmac_core import units
from gmac_core.decoder.loop import converge
from gmac_core.decoder.packets.air import CoherentAir, SlotAir
from gmac_core.decoder.packets.beliefs import Beliefs, Wiring
from gmac_core.decoder.packets.radio import RadioAir
from gmac_core.decoder.packets.result import Reception, Slot, SlotResult
from gmac_core.decoder.packets.slot import SlotDecoding, typical
from gmac_core.decoder.packets.tuned import TunedBeliefs
from gmac_core.decoder.rules import MAX_ITERATIONS, RESIDUAL_FLOOR, USUAL_SPREAD, GainPrior, Rules
from gmac_core.decoder.soft import Soft
from gmac_core.decoder.threads import Threads
from gmac_core.network.model import Network, amplitudes, frame_bits
from gmac_core.packets.coded.format import CodedFormat
from gmac_core.packets.coded.repeats import RepeatFilter
from gmac_core.units import Array

# Belief propagation may go on this long for the last packets, though τ² no longer falls.
_PATIENCE = 16
# A frame that is missing or bad is taken as this much over the others in amplitude, and so as
# saying nothing. One that really is as strong counts as bad.
_ERASURE = 1e4
# No gain is assumed that lies under this share of the energy at which the code works.
_LEAST_SHARE = 0.6
# A slot fails when it loses more than this share of the packets that are heard in it.
_MAX_LOSS = 0.1
# So does one with no packet and this many times the noise of the last slot that did not fail.
_NOISE_JUMP = 2.0


class SlotEngine:
    """Decodes slots one after the other. `delays` (D,) is updated from each packet."""

    def __init__(
        self, network: Network, engine: str, threads: Threads, max_delay: float, delays: Array
    ) -> None:
        self._network, self._delays, self._code = network, delays, CodedFormat(network)
        is_radio = network.channel == "radio"
        self._air: SlotAir = (
            RadioAir(network, engine, threads, max_delay, delays)
            if is_radio
            else CoherentAir(network, engine, threads)
        )
        wiring, seats = Wiring.of(self._code.graph, network.bits), len(self._air.devices)
        self._beliefs = (
            TunedBeliefs(wiring, seats, threads) if engine == "tuned" else Beliefs(wiring, seats)
        )
        self._soft = Soft.blank(network.packet_frames, seats, 1 << network.bits)
        self._data = network.packet_frames - self._code.graph.checks
        self._threshold = _threshold(network, self._data / network.packet_frames)
        self._rules, self._prior = _start(network, self._threshold, self._air.dimensions)
        self.reset()

    def reset(self) -> None:
        """Forget earlier slots."""
        self._noise_floor, self._repeats = math.inf, RepeatFilter()

    def decode(self, slot: Slot) -> SlotResult:
        """Return what a slot holds."""
        powers = self._air.dimensions * np.square(slot.frames, dtype=np.float64).mean(axis=1)
        usable = (powers > 0) & (powers < math.inf)
        if usable.sum() < self._data:
            is_blank = not powers[slot.came].any() and self._network.activity == "sporadic"
            return SlotResult.empty(self._network, slot, ok=is_blank, noise=powers / 2)
        scale = math.sqrt(powers[usable][typical(powers[usable])].mean())
        usable &= powers < (_ERASURE * scale) ** 2
        frames = np.full_like(slot.frames, _ERASURE)
        frames[usable] = slot.frames[usable] / np.float64(scale)
        self._air.start(frames)
        parts = self._air, self._beliefs, self._code, self._soft
        decoding = SlotDecoding(*parts, self._threshold, self._rules.detectable)
        sweeps = int(converge(decoding, self._rules, self._prior))

        noise = np.maximum(decoding.visits.noise, RESIDUAL_FLOOR) * scale**2 / self._air.dimensions
        level = float(noise[typical(noise)].mean())
        seats = np.array(sorted(decoding.contents, key=self._air.devices.__getitem__), np.intp)
        energies = np.maximum(decoding.energy[seats], RESIDUAL_FLOOR) * scale**2
        energy = float(np.median(energies)) if len(seats) else math.nan
        lost = float((1 / (1 + np.exp(-np.delete(decoding.odds, seats)))).sum())
        return SlotResult(
            network=self._network,
            slot=slot,
            receptions=self._receptions(slot, decoding, seats, energies, level),
            ok=self._is_ok(len(seats), lost, level),
            undecoded=round(lost),
            sweeps=sweeps,
            gain=math.sqrt(energy),
            noise=np.where(usable, noise, np.nan),
        )

    def _is_ok(self, packets: int, lost: float, noise: float) -> bool:
        ok = lost <= 0.5 + _MAX_LOSS * packets
        if not packets:
            # Senders too many to tell apart look like noise, and show only in its level.
            ok &= self._network.activity == "sporadic" and noise < _NOISE_JUMP * self._noise_floor
        if ok:
            self._noise_floor = noise
        return ok

    def _receptions(
        self, slot: Slot, decoding: SlotDecoding, seats: Array, energies: Array, noise: float
    ) -> list[Reception]:
        if not len(seats):
            return []
        devices, last = self._air.devices[seats], slot.first + len(slot.frames) - 1
        received = energies * amplitudes(self._network)[devices] ** 2
        columns = [units.ebn0_db(frame_bits(self._network), noise, received)]
        if paths := self._air.paths(seats):
            columns += [units.to_db(energies / np.median(energies)), *paths]
            self._delays[devices] = paths[0]
        rows = zip(seats.tolist(), devices.tolist(), np.transpose(columns).tolist(), strict=True)
        receptions = []
        for seat, device, measured in rows:
            content, symbols = decoding.contents[seat], self._beliefs.symbols[seat].copy()
            is_repeat = self._repeats.is_repeat(device, last // len(slot.frames), content)
            receptions += [Reception(device, last, content.payload, is_repeat, symbols, *measured)]
        return receptions


def _threshold(network: Network, rate: float) -> float:
    """Return about the least a²/τ² at which a lone device's code works.

    It is a line through the capacity of orthogonal codewords of unknown phase. A known phase gains
    about 1.5 dB, and a real dimension holds half of the noise.
    """
    unknown_phase = 2 + 1.4 * rate * network.bits * math.log(2)
    return unknown_phase if network.channel == "radio" else 1.4 * unknown_phase


def _start(network: Network, threshold: float, dimensions: int) -> tuple[Rules, GainPrior]:
    """Return the loop's rules and first prior. They assume little, as a slot tells who sends."""
    samples = network.channel_uses / dimensions
    # A crowded sporadic network starts with as many devices as could stand out of the noise.
    crowd = samples / (threshold * network.devices) if network.activity == "sporadic" else 1.0
    activity = min(crowd, 0.5)
    senders = network.devices * (activity if network.activity == "sporadic" else 1.0)
    energy = min(threshold, samples / senders)
    detectable = math.sqrt(_LEAST_SHARE * threshold)
    rules = Rules(network.devices, activity, 0.0, detectable, _PATIENCE, MAX_ITERATIONS)
    return rules, GainPrior(math.sqrt(energy), (dimensions - 1) * USUAL_SPREAD * energy, activity)
