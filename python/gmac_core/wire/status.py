"""`Status`: how many messages a run has published, and whether it is over."""

from dataclasses import dataclass
from typing import Any

from gmac_core.wire.report import VERSION

RUNNING, FINISHED, STOPPED = STATES = "running", "finished", "stopped"


@dataclass
class Status:
    """The counts of a run's messages, which show a loss that no later message would.

    Attributes:
        run: As in `Report`.
        sequence: Counts the statuses of this run, from 0.
        state: One of `STATES`.
        complete: The lists cover every topic that has a subscriber and a message. Otherwise
            they cover those that have had a message since the last status.
        frames: The messages on the frame topic.
        devices: The devices whose device topics are counted.
        reports: The messages on each of those.
        senders: The devices whose packet topics are counted.
        packets: The messages on each of those.
    """

    run: str
    sequence: int
    state: str
    complete: bool
    frames: int
    devices: list[int]
    reports: list[int]
    senders: list[int]
    packets: list[int]

    def to_map(self) -> dict[str, Any]:
        """Return the wire map."""
        return {"v": VERSION, **vars(self)}
