"""AMP with the packet code inside its loop. See docs/internals/packet-decoder.md."""
