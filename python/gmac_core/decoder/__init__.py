"""AMP: one loop, and its sweeps for each channel and engine. See docs/internals/decoder.md."""
