"""AMP for devices that arrive in phase and on time. See docs/internals/decoder.md."""
