"""A digest of all the source that a kernel could inline, which names it in the compile cache."""

import hashlib
import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
# The core imports itself in no other form, and a test holds it to that. Parsing would be slower.
_IMPORT = re.compile(rb"^ *from (gmac_core[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def source_digest(module: str) -> str:
    """Return eight hex digits that change with the module, or with any that it leads to."""
    reached, waiting = set(), [module]
    while waiting:
        name = waiting.pop()
        if name not in reached:
            reached.add(name)
            waiting += _imports(name)
    return hashlib.sha256(b"".join(map(_source, sorted(reached)))).hexdigest()[:8]


@cache
def _imports(module: str) -> list[str]:
    """Return the dotted names that a module imports. Some are modules, and others their members."""
    return [
        name.decode()
        for parent, members in _IMPORT.findall(_source(module))
        for name in (parent, *(parent + b"." + member for member in re.findall(rb"\w+", members)))
    ]


@cache
def _source(module: str) -> bytes:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""
