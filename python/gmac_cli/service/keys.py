"""The keys that both kinds of settings file have. See docs/reference/settings-file.md."""

import inspect
import math
import re
from functools import partial
from typing import Any

from gmac_cli.service.settings_file import REQUIRED, Key, text
from gmac_core import checks
from gmac_core.errors import InputError
from gmac_core.impairments.awgn import LIMIT_DB

UHD = "uhd"
_LEAST_HERTZ = 1e4  # so that a value in MHz is noticed


def whole(low: int, high: int) -> Any:
    """Return the check of a whole number."""
    return partial(checks.integer, low=low, high=high)


def real(low: float = -math.inf, high: float = math.inf) -> Any:
    """Return the check of a finite number."""
    return partial(checks.number, low=low, high=high)


def parameter(block: Any, name: str, check: Any, help: str, example: Any = None) -> Key:
    """Return the key for a block's parameter, with the block's default."""
    return Key(name, check, inspect.signature(block).parameters[name].default, help, example)


def _hertz(name: str, value: object) -> float:
    if isinstance(value, str) or checks.number(name, value, 0) < _LEAST_HERTZ:
        raise InputError(f"{name} = {value!r} is not a number of Hz; write 2.5 MHz as 2.5e6")
    return checks.number(name, value)


def _word(name: str, value: object) -> str:
    if not re.fullmatch(r"[^,= ]*", word := text(name, value)):
        raise InputError(f"{name} = {value!r} is not one word; put anything else in arguments")
    return word


def _driver(name: str, value: object) -> str:
    if not re.fullmatch(r"[\w-]*", word := _word(name, value), re.ASCII):
        raise InputError(f'{name} = {value!r} is no driver\'s name; write it as "lime" or "uhd"')
    return UHD if word.lower() == UHD else word


level = real(-LIMIT_DB, LIMIT_DB)
STATUS = Key("status_interval", real(0.1), 60.0, "The seconds between status lines in the log.")
CARRIER_OFFSET = (
    "max_carrier_offset",
    real(0),
    "The most Hz by which two radios' carriers may differ.",
)

RADIO = (
    Key("driver", _driver, REQUIRED, 'A SoapySDR driver, such as "lime", or "uhd".', "lime"),
    Key("serial", _word, "", "The serial number, which tells two like radios apart.", "1D3AC9"),
    Key("arguments", text, "", "More for the driver, with commas between.", "type=b200"),
    Key("frequency", _hertz, REQUIRED, "The Hz on which your rules let you send.", 869.525e6),
    Key("sample_rate", _hertz, 1e6, "Samples a second: 2 to 256 times the chip rate."),
    Key("bandwidth", _hertz, None, "The width of the radio's analogue filters, in Hz.", 5e6),
    Key("rx_gain", real(), REQUIRED, "The receive gain in dB, on the radio's own scale.", 40),
    Key("tx_gain", real(), REQUIRED, "The transmit gain in dB, on the radio's own scale.", 24),
    Key("rx_antenna", text, "", "The receive port, if the radio has several.", "LNAW"),
    Key("tx_antenna", text, "", "The transmit port, if the radio has several.", "BAND2"),
    Key("timeout", real(0.1, 86400), 10.0, "The seconds of silence from the radio that are fatal."),
)
