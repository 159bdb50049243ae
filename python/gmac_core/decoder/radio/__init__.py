"""AMP under unknown phase, power, delay and frequency. See docs/internals/radio-decoder.md."""
