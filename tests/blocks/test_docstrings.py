"""`help(gmac.BLOCK)` and Companion's Documentation tab are enough to use a block."""

import dataclasses
import inspect
import re

import pytest
from gnuradio import gmac

from gmac_core import Network
from gmac_core.impairments.settings import Impairments
from support.grc import NAMES, description

pytestmark = pytest.mark.parametrize("name", NAMES)

# What a block takes inside one parameter.
INNER = {"network": Network, "radio_channel": Impairments}


def section(name, heading):
    """Return the indented lines under a heading of a block's docstring."""
    found = re.search(rf"^{heading}:\n((?: .*\n?)+)", inspect.getdoc(getattr(gmac, name)), re.M)
    return found[1] if found else ""


def test_docstring_explains_exactly_the_blocks_parameters(name):
    explained = re.findall(r"^    (\w+): \S", section(name, "Args"), re.M)
    assert sorted(explained) == sorted(inspect.signature(getattr(gmac, name)).parameters)
    keys = [field.name for field in dataclasses.fields(INNER[name])] if name in INNER else []
    assert set(keys) <= set(re.findall(r"\w+", section(name, "Args")))


@pytest.mark.parametrize(("side", "heading"), [("inputs", "Input"), ("outputs", "Output")])
def test_docstring_explains_the_blocks_ports(name, side, heading):
    ports, text = description(name).get(side, []), section(name, heading)
    assert bool(text) == bool(ports)
    messages = {port["id"] for port in ports if port["domain"] == "message"}
    assert messages <= set(re.findall(r"^    (\w+): \S", text, re.M))


def test_neither_text_sends_the_reader_elsewhere(name):
    for text in inspect.getdoc(getattr(gmac, name)), description(name)["documentation"]:
        assert re.findall(r"docs/\S*|\S+\.md\b|\b[Aa]s for\b|\bSee\b", text) == []
