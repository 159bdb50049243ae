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
    """Return the modules that a module imports, or takes members from."""
    pairs = (
        (parent.decode(), member.decode())
        for parent, members in _IMPORT.findall(_source(module))
        for member in re.findall(rb"[\w*]+", members)
    )
    return [f"{parent}.{name}" if _source(f"{parent}.{name}") else parent for parent, name in pairs]


@cache
def _source(module: str) -> bytes:
    stem = _ROOT.joinpath(*module.split("."))
    paths = stem.with_suffix(".py"), stem / "__init__.py"
    return next((path.read_bytes() for path in paths if path.is_file()), b"")
