"""Decoders: one AMP loop in plain NumPy, and its tuned twin. See docs/decoder.md."""
