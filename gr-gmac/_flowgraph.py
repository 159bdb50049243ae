"""What a block needs to know of its flowgraph, and GNU Radio does not tell it.

The C++ runtime gives a Python block no way to its neighbours, so they are found among the
interpreter's objects. Nothing here runs for each sample or message.
"""

import gc
import inspect
import re
import sys
import threading
from collections.abc import Iterator
from typing import Any

import pmt
from gnuradio import gr
from gnuradio.gr.gateway import gateway_block

# Calls between a flowgraph's connect() and a block's to_basic_block(), at most.
_CONNECT_DEPTH = 2


class Held:
    """Keeps a block alive for as long as the flowgraph that it was connected in.

    The runtime calls a Python block without owning it, and crashes once it is collected.
    """

    def to_basic_block(self) -> Any:
        frame = inspect.currentframe()
        for _ in range(_CONNECT_DEPTH):
            frame = frame and frame.f_back
            owner = frame.f_locals.get("self") if frame else None
            if isinstance(owner, gr.hier_block2) and owner is not self:
                vars(owner).setdefault("_gmac_blocks", {})[id(self)] = self
                break
        inner = vars(self)["_impl" if isinstance(self, gr.hier_block2) else "gateway"]
        return inner.to_basic_block()


def stop_flowgraph_of(block: Any) -> None:
    """Stop the running flowgraph that holds `block`, without waiting for it."""
    endpoint = re.compile(rf"(^|->){re.escape(block.alias())}:", re.MULTILINE)
    for top in _instances(gr.top_block):
        if "_impl" in vars(top) and endpoint.search(top.edge_list() + top.msg_edge_list()):
            # While blocks start, the flowgraph is locked, and stop() would wait for its caller.
            threading.Thread(target=top.stop, name="gmac-stop").start()


def consumers(block: Any, port: Any) -> list[tuple[Any, Any]]:
    """Return the (block, port) pairs that a message output leads to, where they can be found."""
    targets = block.message_subscribers(port)
    if pmt.is_null(targets):
        return []
    by_alias = {known.alias(): known for known in _blocks()}
    pairs = [pmt.nth(index, targets) for index in range(pmt.length(targets))]
    named = [(pmt.symbol_to_string(pmt.car(pair)), pmt.cdr(pair)) for pair in pairs]
    return [(by_alias[alias], inlet) for alias, inlet in named if alias in by_alias]


def _blocks() -> Iterator[Any]:
    """Yield all Python blocks, and the C++ blocks that a flowgraph or the main script names."""
    for holder in [*_instances((gateway_block, gr.hier_block2)), sys.modules["__main__"]]:
        for value in list(vars(holder).values()):
            if issubclass(type(value), gr.gr_python.block):
                yield value


def _instances(kinds: Any) -> list[Any]:
    objects = gc.get_objects()
    types = {kind for kind in set(map(type, objects)) if issubclass(kind, kinds)}
    return [found for found in objects if type(found) in types]
