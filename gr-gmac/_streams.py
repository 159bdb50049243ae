"""Frames as stream items, and buffers that hold enough of them."""

from typing import Any

import numpy as np

from gmac_core.network.frames import frame_length
from gmac_core.network.model import Network

# A call into Python costs about as much as a frame, so a buffer holds over a hundred usual ones.
_BUFFER_BYTES = 1 << 20


def frame_items(network: Network, samples: type) -> int:
    """Return the stream items in one frame, for items of this NumPy type."""
    return frame_length(network, samples is np.complex64)


def widen_output(block: Any, item_type: Any) -> None:
    """Give a block's first output a buffer that is worth a call."""
    block.set_min_output_buffer(0, max(_BUFFER_BYTES // np.dtype(item_type).itemsize, 2))
