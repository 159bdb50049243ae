"""`MessageDecoding`: frames to K-bit messages, and those to Reed–Solomon packets."""

from typing import NamedTuple

import numpy as np

from gmac_core.decoder.api import Decoder
from gmac_core.decoder.coherent.algorithms import DEFAULT_ALGORITHM
from gmac_core.decoder.result import Result
from gmac_core.network.model import Network
from gmac_core.station.framer import Frames

Packets = list[tuple[int, int, bytes]]  # the device, the first frame and the payload of each


class Decoded(NamedTuple):
    """Frames that are ready to be reported, their result, and the packets that they complete."""

    frames: Frames
    result: Result
    packets: Packets


class MessageDecoding:
    """Decodes each frame as it comes. The arguments are those of `Station`.

    Attributes:
        speed_advice: What a user can do if it is too slow.
    """

    def __init__(self, network: Network, algorithm: str, threads: int, packets: bool) -> None:
        self._decoder = Decoder(network, algorithm, threads=threads)
        self.speed_advice = _speed_advice(self._decoder)
        self._assembler = None
        if packets:
            # Only a station that assembles packets pays for loading their code.
            from gmac_core.packets.assembler import Assembler

            self._assembler = Assembler(network)

    def feed(self, frames: Frames) -> Decoded:
        """Decode at least one frame."""
        result = self._decoder.decode(frames.samples)
        packets: Packets = []
        if self._assembler:
            for row in np.flatnonzero(result.ok):
                number = frames.numbers[row]
                packets += self._assembler.feed(
                    number, result.messages[row], result.confidence[row]
                )
        return Decoded(frames, result, packets)

    def flush(self) -> Packets:
        """Return the packets that can be had without the frames still to come."""
        return list(self._assembler.flush()) if self._assembler else []

    def reset(self) -> None:
        """Forget all earlier frames."""
        self._decoder.reset()
        self.flush()

    def close(self) -> None:
        """End the decoder's threads."""
        self._decoder.close()

    def trial_decoder(self) -> Decoder:
        """Return a decoder that may be reset at will. A radio's own would lose its tracks."""
        network = self._decoder.network
        return Decoder(network) if network.channel == "radio" else self._decoder


def _speed_advice(decoder: Decoder) -> str:
    """Return what would help. Only the tuned engine of a coherent network uses threads."""
    if decoder.engine != "tuned":
        return (
            f"lower the rate, or use algorithm = {DEFAULT_ALGORITHM!r} with a codebook other "
            "than 'iid', which is far faster"
        )
    if decoder.network.channel == "radio":
        return "lower the rate, or use fewer devices or bits"
    return "add threads, or lower the rate"
