"""Codebooks as linear operators, and the encoder. See docs/spec/air-interface.md."""
