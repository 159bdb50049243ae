"""Virtual SoapySDR radios that share one air. See docs/internals/virtual-radio.md."""

from .air import VirtualAir
from .profiles import PROFILES

__all__ = ["PROFILES", "VirtualAir"]
