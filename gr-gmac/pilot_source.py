"""The Pilot Source block."""

import numpy as np
from gnuradio import blocks, gr

from gmac_core.files import PathLike
from gmac_core.link.pilot import PILOT_POWER_DB, Pilot
from gmac_core.network.model import Network, as_network
from gmac_core.units import Array

from ._guard import sample_type
from ._streams import frame_items


class pilot_source(gr.hier_block2):
    """The base station's downlink: the network's pilot frame, repeated without end."""

    def __init__(
        self,
        network: Network | PathLike,
        *,
        pilot_power_db: float = PILOT_POWER_DB,
        item_type: type = complex,
    ) -> None:
        network, samples = as_network(network), sample_type(item_type)
        items = frame_items(network, samples)
        frame: Array = Pilot(network, pilot_power_db).frame.view(samples).reshape(items)
        output = gr.io_signature(1, 1, frame.itemsize)
        super().__init__("gmac_pilot_source", gr.io_signature(0, 0, 0), output)
        source = blocks.vector_source_c if np.iscomplexobj(frame) else blocks.vector_source_f
        self._source = source(frame.tolist(), True)
        self.connect(self._source, self)
