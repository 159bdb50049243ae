"""How samples are stored, and the names that programs give to each way."""

import re
from typing import NamedTuple

import numpy as np

from gmac_core import checks
from gmac_core.errors import InputError
from gmac_core.units import Array

USUAL = ("cf32", "cs16", "cs8", "cu8", "cf64", "f32", "s16")

_NAME = re.compile(r"([cr]?)(f(?=32|64)|[iu])(8|16|24|32|64)(?:_?([lb])e)?")
_ALIASES = {
    "cfile": "cf32",
    "complex": "cf32",
    "complex64": "cf32",
    "complex128": "cf64",
    # Universal Radio Hacker counts the bits of I and Q together.
    "complex16u": "cu8",
    "complex16s": "ci8",
    "complex32u": "cu16",
    "complex32s": "ci16",
    "float": "f32",
    "float32": "f32",
}
# UHD's examples name a complex type by its parts. In a file's name these words mean other things.
_TYPED_ALIASES = {"short": "ci16", "double": "cf64"}


class SampleType(NamedTuple):
    """A sample format. In memory, samples are float32 or complex64 with a full scale of 1."""

    is_complex: bool
    kind: str  # "f", "i" or "u"
    bits: int
    big_endian: bool = False

    @classmethod
    def named(cls, name: str) -> "SampleType":
        """Return the type with this SigMF, UHD, SoapySDR or rtl_433 name."""
        found = cls.find(_TYPED_ALIASES.get(name.strip().lower(), name))
        if found is None:
            raise InputError(f"sample type {name!r} is not known; {checks.suggestion(name, USUAL)}")
        return found

    @classmethod
    def find(cls, name: str) -> "SampleType | None":
        """Return the type that an extension or a word in a file's name stands for, if any."""
        name = name.strip().lower().removeprefix(".")
        name = re.sub(r"^([fsu])c", r"c\1", _ALIASES.get(name, name))
        match = _NAME.fullmatch(name.replace("s", "i"))
        if match is None:
            return None
        return cls(match[1] == "c", match[2], int(match[3]), match[4] == "b")

    def __str__(self) -> str:
        """Return the SigMF name."""
        order = "" if self.bits == 8 else "_be" if self.big_endian else "_le"
        return f"{'c' if self.is_complex else 'r'}{self.kind}{self.bits}{order}"

    @property
    def size(self) -> int:
        """The bytes in one sample."""
        return self.bits // 8 * (1 + self.is_complex)

    def in_channels(self, channels: int) -> tuple["SampleType", int]:
        """Return the type and the antennas of a file with so many channels of this type.

        An even number of real channels are I and Q in pairs.
        """
        if self.is_complex or channels % 2:
            return self, channels
        return self._replace(is_complex=True), channels // 2

    def unpack(self, data: bytes | memoryview) -> Array:
        """Return the samples in `data`, which holds a whole number of them."""
        if self.bits == 24:
            wide = np.zeros((len(data) // 3, 4), np.uint8)
            wide[:, self._high_bytes] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            return self._replace(bits=32).unpack(wide.tobytes())
        # What is past float32's range becomes infinite, which fails its frame. The product
        # also quiets signalling NaNs, which would make every later step warn.
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.multiply(np.frombuffer(data, self._dtype), 1, dtype=np.float32)
        if self.kind != "f":
            values -= np.float32(self._zero)
            values *= np.float32(2.0 ** (1 - self.bits))
        return values.view(np.complex64) if self.is_complex else values

    def pack(self, values: Array) -> bytes:
        """Return real values, with I and Q in turn, as stored. Integers clip at full scale."""
        if self.bits == 24:
            wide = np.frombuffer(self._replace(bits=32).pack(values), np.uint8)
            return wide.reshape(-1, 4)[:, self._high_bytes].tobytes()
        if self.kind != "f":
            limits = np.iinfo(self._dtype)
            levels = np.rint(values.astype(np.float64) * 2.0 ** (self.bits - 1) + self._zero)
            values = np.clip(levels, limits.min, np.nextafter(limits.max + 1.0, 0))
        return values.astype(self._dtype).tobytes()

    @property
    def _dtype(self) -> np.dtype:
        return np.dtype(f"{'>' if self.big_endian else '<'}{self.kind}{self.bits // 8}")

    @property
    def _zero(self) -> float:
        return (2.0**self.bits - 1) / 2 if self.kind == "u" else 0.0

    @property
    def _high_bytes(self) -> slice:
        return slice(0, 3) if self.big_endian else slice(1, 4)
