# GNU Radio has no type information. Beside this file, `gmac` links to the blocks.
from typing import Any

def __getattr__(name: str) -> Any: ...
