"""The sizes that follow from a network: chips, shared transforms and their tables.

These rules are part of the air interface (docs/spec/air-interface.md) and never change.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

# Devices that share a scrambler interfere twice as much as others. Giving each member of a
# group this many channel uses keeps a group under 2% of a fully loaded network.
_USES_PER_MEMBER = 512


class CodebookKeys(Protocol):
    """The keys of a network that its geometry follows from."""

    @property
    def devices(self) -> int: ...
    @property
    def bits(self) -> int: ...
    @property
    def channel_uses(self) -> int: ...
    @property
    def codebook(self) -> str: ...
    @property
    def channel(self) -> str: ...


@dataclass(frozen=True)
class Geometry:
    """How a structured codebook covers a frame.

    Attributes:
        chip_uses: Real channel uses under one Walsh chip: 1, or 2 for a complex chip.
        chips: Walsh chips in a frame.
        group_size: G, the devices that share one scrambler and one transform.
        groups: The number of such groups. The last may be partly filled.
        length: T = G·2^K, the length of the transform.
    """

    chip_uses: int
    chips: int
    group_size: int
    groups: int
    length: int

    @classmethod
    def of(cls, network: CodebookKeys) -> Geometry:
        """Return the geometry of a network. G does not depend on D, so networks can grow."""
        radio = network.channel == "radio"
        chip_uses = 2 if radio or network.codebook == "constant-envelope" else 1
        room = network.channel_uses // max(_USES_PER_MEMBER, 2 << network.bits)
        # On a radio each device has its own delay and frequency, so none can share.
        shared = not radio and network.codebook != "iid" and room > 0
        size = 1 << (room.bit_length() - 1) if shared else 1
        return cls(
            chip_uses=chip_uses,
            chips=network.channel_uses // chip_uses,
            group_size=size,
            groups=-(-network.devices // size),
            length=size << network.bits,
        )

    @property
    def rows(self) -> int:
        """How many times the frame runs through the transform's columns, rounded up."""
        return -(-self.chips // self.length)

    @property
    def decoder_bytes(self) -> int:
        """About what one decoding thread holds: its estimate and two copies of the scramblers."""
        return self.groups * self.chip_uses * self.length * 4 * (1 + self.rows)
