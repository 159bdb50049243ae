"""The size of a coded packet, and the slots that such packets fill. Part of the air interface."""

from gmac_core.network.limits import FRAME_NUMBERS

# Beside its payload, a packet holds a header and a 32-bit check.
CHECK_BYTES = 4
# With fewer parity symbols, the checks cannot form a ring.
LEAST_PARITY = 3


def header_bytes(secure: bool) -> int:
    """Return the length of a coded packet's header. A secure one's holds part of a counter."""
    return 2 if secure else 1


def data_symbols(bits: int, packet_bytes: int, secure: bool = False) -> int:
    """Return the K-bit symbols of a coded packet before its parity."""
    return -(-8 * (header_bytes(secure) + packet_bytes + CHECK_BYTES) // bits)


def usual_frames(bits: int, packet_bytes: int, secure: bool = False) -> int:
    """Return the N that suits most loads: a code of rate two thirds."""
    data = data_symbols(bits, packet_bytes, secure)
    return data + max(-(-data // 2), LEAST_PARITY + 1)


def place_in_slot(frame: int, slot_frames: int) -> int | None:
    """Return which of its slot's frames this is, or None if it lies in no slot.

    A beacon carries only the low 32 bits of a frame's number, so only they count. The frames
    that are left over before they wrap stay idle.
    """
    slot, place = divmod(frame % FRAME_NUMBERS, slot_frames)
    return place if slot < FRAME_NUMBERS // slot_frames else None
