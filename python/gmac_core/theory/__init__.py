"""What large-system theory predicts, and networks designed from it. See docs/theory.md."""

from gmac_core.theory.bounds import converse_rate, single_device_error_rate

__all__ = ["converse_rate", "single_device_error_rate"]
