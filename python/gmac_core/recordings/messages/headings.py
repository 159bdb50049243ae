"""What the headings of a message file mean, in the ways that people write them."""

import difflib
import re
from functools import lru_cache

from gmac_core.errors import InputError

CONTENTS = ("message", "hex", "payload", "text")
COLUMNS = ("frame", "device", *CONTENTS)

_SYNONYMS = {
    "frm": "frame",
    "dev": "device",
    "msg": "message",
    "messagehex": "hex",
    "payloadhex": "payload",
}
_NUMBER_SUFFIX = re.compile(r"(s|id|idx|no|nr|num|number|index)$")
# Words for a place in time. Ignoring such a column would move every message to another frame.
_FRAME_LIKE = re.compile(r"frame|\b(frm|fr|f|s?fn|(time)?slot|period|(time)?step|tick|round)s?\b")


@lru_cache(maxsize=256)
def column(heading: str) -> str:
    """Return the column that a heading such as "Device ID" or "messages" means, or ""."""
    word = _NUMBER_SUFFIX.sub("", re.sub(r"[^a-z]", "", heading.lower()))
    word = _SYNONYMS.get(word, word)
    return word if word in COLUMNS else ""


@lru_cache(maxsize=256)
def resembles(heading: str) -> str:
    """Return the column that a heading misspells or may stand for, or ""."""
    if _is_frame_like(heading):
        return "frame"
    return "".join(difflib.get_close_matches(heading.strip().lower()[:40], COLUMNS, 1, 0.78))


def _is_frame_like(heading: str) -> bool:
    """Tell whether a heading, such as "tx_frame" or "SlotNo", may stand over frame numbers."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", heading)
    return bool(_FRAME_LIKE.search(" ".join(words).lower()))


def columns(headings: list[str]) -> list[str]:
    """Return each heading's column, or "". One that resembles a missing column is refused."""
    names = [column(heading) for heading in headings]
    for heading, name in zip(headings, names, strict=True):
        if name and names.count(name) > 1:
            raise InputError(f"{name!r} is given twice")
        if not name and (meant := resembles(heading)) and meant not in names:
            raise InputError(
                f"{heading!r} is not a column; did you mean {meant!r}? Rename it, or remove it"
            )
    return names
