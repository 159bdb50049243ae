"""The coded packet format, which is decoded inside AMP. See docs/spec/coded-packets.md."""
