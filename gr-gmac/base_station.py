"""The Base Station block."""

from gnuradio import gr

from gmac_core.air.period import DEFAULT_RANGE, on_radio
from gmac_core.decoder.coherent.algorithms import DEFAULT_ALGORITHM
from gmac_core.files import PathLike
from gmac_core.network.model import Network, as_network
from gmac_core.wire.endpoint import DEFAULT_ENDPOINT

from ._flowgraph import Held, forward_port
from .front_end import front_end
from .receiver import receiver


class base_station(Held, gr.hier_block2):
    """A radio's samples in, reports out: a `front_end` and a `receiver`, with their parameters.

    Both are attributes of those names. See docs/guides/radio.md.
    """

    def __init__(
        self,
        network: Network | PathLike,
        sample_rate: float,
        endpoint: str = DEFAULT_ENDPOINT,
        *,
        start_time: float | None = None,
        max_range: float = DEFAULT_RANGE,
        cleaning: bool = True,
        algorithm: str = DEFAULT_ALGORITHM,
        threads: int = 1,
        lossless: bool = False,
        packets: bool = False,
        keys: PathLike = "",
        allow_remote: bool = False,
    ) -> None:
        samples, nothing = gr.io_signature(1, 1, gr.sizeof_gr_complex), gr.io_signature(0, 0, 0)
        gr.hier_block2.__init__(self, "gmac_base_station", samples, nothing)
        network = on_radio(as_network(network))
        self.front_end = front_end(
            network, sample_rate, start_time=start_time, max_range=max_range, cleaning=cleaning
        )
        self.receiver = receiver(
            network,
            endpoint,
            algorithm=algorithm,
            threads=threads,
            lossless=lossless,
            packets=packets,
            keys=keys,
            allow_remote=allow_remote,
        )
        self.connect(self, self.front_end, self.receiver)
        for port in "pdus", "packets":
            forward_port(self, self.receiver, port)

    def bind(self) -> str:
        """Bind before the flowgraph starts, and return the endpoint with its real port."""
        return self.receiver.bind()
