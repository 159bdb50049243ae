"""The wire format, and both ends of the ZeroMQ connection. See docs/wire-format.md."""
