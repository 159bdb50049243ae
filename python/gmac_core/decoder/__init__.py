"""Decoders: one AMP loop in plain NumPy, and its tuned twin. See docs/internals/decoder.md."""
