"""`Station`: framer, decoder and packet layer in one."""

import secrets
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gmac_core.air.period import frame_interval
from gmac_core.decoder.api import Decoder
from gmac_core.decoder.coherent.algorithms import DEFAULT_ALGORITHM
from gmac_core.decoder.result import Result
from gmac_core.errors import InputError
from gmac_core.files import PathLike
from gmac_core.network.frames import frame_length, real_frames
from gmac_core.network.model import Network, as_network
from gmac_core.station.framer import Framer, Mark, Warn
from gmac_core.station.pace import Pace
from gmac_core.station.reports import reports_of
from gmac_core.units import Array
from gmac_core.wire.report import PacketReport, Report


class Station:
    """Turns a stream of samples into reports. Its kernels are ready once it is built.

    Args:
        network: A `Network`, or the path of its file.
        algorithm: As for `Decoder`.
        threads: As for `Decoder`.
        packets: Assemble packets, for `take_packets`.
        live: The samples will not wait, so being slower than real time is worth a warning.
        warn: Is told of lost samples, bad samples and overload, in the way of `logging.warning`.

    Attributes:
        frames: The frames of this run so far.
        failed: Those that could not be decoded.
    """

    def __init__(
        self,
        network: Network | PathLike,
        algorithm: str = DEFAULT_ALGORITHM,
        *,
        threads: int = 1,
        packets: bool = False,
        live: bool = True,
        warn: Warn = lambda *_: None,
    ) -> None:
        self.network = as_network(network)
        self._decoder = Decoder(self.network, algorithm, threads=threads)
        self._threads, self._live, self._warn = int(threads), live, warn
        self._assembler = _assembler(self.network) if packets else None
        self.restart()

    def restart(self) -> None:
        """Begin a new run, from frame 0, with nothing kept of the last."""
        self.run = secrets.token_hex(8)
        self.frames = self.failed = 0
        self._decoder.reset()
        self._framer: Framer | None = None
        self._pace = Pace(frame_interval(self.network))
        if self._assembler:
            self._assembler.flush()
        self._packets: list[PacketReport] = []
        self._packet_counts: Counter[int] = Counter()

    def feed(self, samples: ArrayLike, marks: Iterable[Mark] = ()) -> list[Report]:
        """Take the stream's next samples, complex or real, and report the frames they complete."""
        chunk = np.asarray(samples)
        if chunk.ndim != 1 or chunk.dtype.kind not in "iufc":
            raise InputError(
                f"samples have shape {chunk.shape} and type {chunk.dtype}; "
                "expected a flat array of real or complex numbers"
            )
        if not len(chunk):
            return []
        return self._report(*self._framer_for(chunk).feed(chunk, marks))

    def feed_frames(self, numbers: Sequence[int] | Array, frames: ArrayLike) -> list[Report]:
        """Report frames that are already cut and numbered, as by a radio's front end."""
        if not len(numbers):
            return []
        checked = real_frames(self.network, frames)
        if len(checked) != len(numbers):
            raise InputError(f"{len(checked)} frames came with {len(numbers)} numbers")
        return self._report([int(number) for number in numbers], checked, [None] * len(numbers))

    def take_packets(self) -> list[PacketReport]:
        """Return the packets that were completed since the last call."""
        packets, self._packets = self._packets, []
        return packets

    def finish(self) -> int:
        """End the stream, which may complete packets. Return the samples of a partial frame."""
        if self._assembler:
            self._keep(self._assembler.flush())
        self.close()
        left = self._framer.finish() if self._framer else 0
        if left:
            self._warn("the stream ended with a partial frame of %d samples, not decoded", left)
        return left

    def close(self) -> None:
        """End the decoder's threads. They start again if more samples come."""
        self._decoder.close()

    @property
    def partial_frames(self) -> int:
        """The frames of this run that were given up for lack of samples."""
        return self._framer.dropped if self._framer else 0

    @property
    def batch(self) -> int:
        """The frames to feed at most, for a call to return within a tenth of a second or so."""
        return max(self._pace.batch, self._threads)

    def _framer_for(self, chunk: Array) -> Framer:
        is_complex = chunk.dtype.kind == "c"
        if self._framer is None:
            length = frame_length(self.network, is_complex)
            rate = self.network.chip_rate * (1 if is_complex else 2)
            self._framer, self._is_complex = Framer(length, rate, self._warn), is_complex
        if is_complex != self._is_complex:
            raise InputError("real and complex samples came in one stream; keep to one kind")
        return self._framer

    def _report(
        self, numbers: list[int], frames: Array, times: list[Fraction | None]
    ) -> list[Report]:
        if not numbers:
            return []
        started = time.perf_counter()
        result = self._decoder.decode(frames)
        if self._assembler:
            self._assemble(self._assembler, numbers, result)
        self._pace.record(len(numbers), time.perf_counter() - started)
        shared = {"device_count": self.network.devices, "load": self._pace.load, **self._origin()}
        reports = reports_of(result, numbers, times, self.frames, **shared)
        self.frames += len(reports)
        self._note_trouble(reports, frames)
        return reports

    def _note_trouble(self, reports: list[Report], frames: Array) -> None:
        for row, report in enumerate(reports):
            if not report.ok:
                self.failed += 1
                if not np.isfinite(frames[row]).all():
                    self._warn("frame %d holds NaN or infinite samples, and is lost", report.frame)
        if self._live and self._pace.is_behind:
            self._warn(
                "falling behind real time: decoding takes %.1f times the air time at "
                "chip_rate = %g; add threads, or lower the rate",
                self._pace.load,
                self.network.chip_rate,
            )

    def _assemble(self, assembler: Any, numbers: list[int], result: Result) -> None:
        for row in np.flatnonzero(result.ok):
            self._keep(assembler.feed(numbers[row], result.messages[row], result.confidence[row]))

    def _keep(self, packets: Iterable[tuple[int, int, bytes]]) -> None:
        for device, frame, payload in packets:
            sequence = self._packet_counts[device]
            self._packet_counts[device] += 1
            self._packets.append(
                PacketReport(device, frame, payload, sequence=sequence, **self._origin())
            )

    def _origin(self) -> dict[str, Any]:
        return {"run": self.run, "time": time.time(), "network": self.network.fingerprint}


def _assembler(network: Network) -> Any:
    # Only a station that assembles packets pays for loading their code.
    from gmac_core.packets.assembler import Assembler

    return Assembler(network)
