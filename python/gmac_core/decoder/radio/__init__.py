"""BS-AMP for devices of unknown phase, power, delay and frequency. See docs/radio-decoder.md."""
