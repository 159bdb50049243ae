"""The paper's setting, and how much of it each mode simulates."""

from dataclasses import dataclass

from gmac_core.network.model import Network

ERROR_RATE = 1.5e-3
CLAIM_EBN0_DB = 4.0
EFFICIENCY_EBN0_DB = 6.0

NAMES = {
    "bs-amp": "BS-AMP",
    "rbs-amp": "RBS-AMP",
    "soft-threshold": "Soft-threshold AMP",
    "soft-sic": "Soft SIC",
}

# Above this a dense matrix is slow and may not fit, so the network is scaled down at equal rate.
_MAX_MATRIX_FLOATS = 300_000_000
_USES_STEP = 16


@dataclass(frozen=True)
class Scope:
    """The size of a run.

    Attributes:
        name: Of the folder that its progress is saved in.
        frames: For each Eb/N0 in dB, the frames of D devices at a rate that meets the target.
        step: The ratio between neighbouring rates.
        traced_frames: Frames for each curve of multiuser efficiency.
        design_frames: Frames for each designed network.
        devices: D.
        bits: K.
    """

    name: str
    frames: dict[float, int]
    step: float
    traced_frames: int
    design_frames: int
    devices: int = 256
    bits: int = 8

    def dense_network(self, rate: float) -> Network:
        """Return the paper's network at about this rate, with fewer devices if it is too large."""
        devices = self.devices
        while (devices << self.bits) * devices * self.bits / rate > _MAX_MATRIX_FLOATS:
            devices //= 2
        uses = _USES_STEP * round(devices * self.bits / rate / _USES_STEP)
        return Network(devices, self.bits, uses, codebook="iid")


QUICK = Scope("quick", {4.0: 64, 7.0: 32, 10.0: 32}, 1.08, traced_frames=8, design_frames=2_000)
# At 4 dB the error rate changes slowly with the rate, so it takes more frames to place it.
FULL = Scope(
    "full",
    {4.0: 512, 6.0: 192, 8.0: 192, 10.0: 192},
    1.04,
    traced_frames=32,
    design_frames=20_000,
)
