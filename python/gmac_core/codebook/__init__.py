"""Codebooks as linear operators, and the encoder. See docs/air-interface.md."""
