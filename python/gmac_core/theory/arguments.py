"""The ranges within which the theory is computed."""

from gmac_core import checks, units
from gmac_core.network import limits

DEFAULT_ERROR_RATE = 1.5e-3
ERROR_RATE_RANGE = (1e-9, 0.1)
EBN0_RANGE_DB = (-100.0, 100.0)
MAX_DESIGN_EBN0_DB = 40.0


def checked_bits(bits: int) -> int:
    """Return K."""
    return checks.integer("bits", bits, 1, limits.MAX_BITS, "send longer payloads as packets")


def checked_error_rate(error_rate: float) -> float:
    """Return a target block error rate."""
    return checks.number("error_rate", error_rate, *ERROR_RATE_RANGE)


def checked_ebn0_db(ebn0_db: float) -> float:
    """Return an Eb/N0 to design for."""
    return checks.number("ebn0_db", ebn0_db, EBN0_RANGE_DB[0], MAX_DESIGN_EBN0_DB)


def snr_of(bits: float, ebn0_db: float) -> float:
    """Return P/σ², the energy of a codeword over the noise in one real dimension."""
    return 1 / units.noise_variance(bits, checks.number("ebn0_db", ebn0_db, *EBN0_RANGE_DB))
