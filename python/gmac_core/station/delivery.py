"""`Delivery`: what happens to a packet between its decoding and its publication."""

import dataclasses
from collections import Counter

import numpy as np

from gmac_core.decoder.result import Result
from gmac_core.errors import InputError
from gmac_core.files import PathLike
from gmac_core.network.frames import SILENT
from gmac_core.network.model import Network
from gmac_core.packets.coded.keyring import FORGED, REPLAYED, REVOKED, UNKNOWN, Keyring
from gmac_core.station.decoding import Arrival, Decoded, Refusal
from gmac_core.station.framer import Warn
from gmac_core.station.logbook import Logbook
from gmac_core.station.reports import Reporter
from gmac_core.station.roster import Roster
from gmac_core.wire.report import PacketReport, Report

_NAMED = 5  # devices in a warning
_WARNINGS = {
    FORGED: "rejected packets that are forged, or sealed with another key: %s",
    REPLAYED: "rejected packets whose counter was used before: %s",
    REVOKED: "rejected packets of revoked devices: %s",
    UNKNOWN: "rejected packets of devices that are not in the register: %s",
}


def checked_keys(network: Network, register: PathLike, keyring: Keyring | None) -> Keyring:
    """Return the keyring that a station starts with, if it has just one source of keys."""
    if register and keyring:
        raise InputError("register and keyring cannot be given together; choose one")
    if network.secure and not (register or keyring):
        raise InputError(
            "the network is secure, but register is empty; make one with: gmac devices add NAME"
        )
    return keyring or Keyring()


class Delivery:
    """Passes packets through the register and then the log, if the station has them.

    Attributes:
        reporter: That of this run.
        rejected: This run's rejected packets, by cause.
    """

    def __init__(
        self, keyring: Keyring, roster: Roster | None, logbook: Logbook | None, warn: Warn
    ) -> None:
        self._keyring, self._roster, self._logbook, self._warn = keyring, roster, logbook, warn

    def restart(self, reporter: Reporter) -> None:
        """Begin a new run, after the decoder was reset."""
        self.reporter, self.rejected = reporter, Counter[str]()
        self._ready: list[PacketReport] = []
        self._unreported: list[Refusal] = []
        if self._roster:
            self._roster.restart()

    def refresh(self) -> None:
        """Pick up the register's changes, before frames are decoded."""
        if self._roster:
            self._roster.refresh()

    def accept(self, arrivals: list[Arrival], refusals: list[Refusal], final: bool = False) -> None:
        """Take what the decoder has accepted and refused. With `final`, nothing is held back."""
        if self._roster:
            arrivals, late = self._roster.admit(arrivals, refusals, final)
            refusals = refusals + late
        packets = self.reporter.packet_reports(arrivals)
        self._ready += self._logbook.enter(packets, final) if self._logbook else packets
        self._unreported += refusals
        for cause, devices in _by_cause(refusals).items():
            self.rejected[cause] += len(devices)
            more = f" and {len(devices) - _NAMED} more" * (len(devices) > _NAMED)
            self._warn(_WARNINGS[cause], f"device {', '.join(map(str, devices[:_NAMED]))}{more}")

    def frame_reports(self, run: Decoded, load: float, is_last: bool) -> list[Report]:
        """Report frames, without what rejected devices sent. The last one names those devices.

        `is_last` says that no other run was decoded with this one.
        """
        own, later = [], []
        for one in self._unreported:
            (own if is_last or one.frame in run.span else later).append(one)
        self._unreported = later
        result = self._without(run.result, {one.device for one in own if one.frame in run.span})
        reports = self.reporter.frame_reports(run.frames, result, load)
        if own:
            by_cause = _by_cause(own).items()
            reports[-1].rejected = {cause: sorted(set(devices)) for cause, devices in by_cause}
        return reports

    def take(self) -> list[PacketReport]:
        """Return the packets that may now be published. Those that waited for a lock are tried."""
        if self._roster or self._logbook:
            self.accept([], [])
        packets, self._ready = self._ready, []
        return packets

    def close(self) -> None:
        """Store what is not stored yet, and close the files until they are needed again."""
        self.accept([], [], final=True)
        for keeper in filter(None, (self._roster, self._logbook)):
            keeper.close()

    def _without(self, result: Result, devices: set[int]) -> Result:
        if not (hidden := devices | self._keyring.revoked):
            return result
        messages, columns = result.messages.copy(), np.fromiter(hidden, np.intp)
        messages[:, columns[columns < messages.shape[1]]] = SILENT
        return dataclasses.replace(result, messages=messages)


def _by_cause(refusals: list[Refusal]) -> dict[str, list[int]]:
    devices: dict[str, list[int]] = {}
    for refusal in refusals:
        devices.setdefault(refusal.cause, []).append(refusal.device)
    return devices
