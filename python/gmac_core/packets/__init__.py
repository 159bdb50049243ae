"""Payloads of 1 to 200 bytes over consecutive frames. See docs/packets.md."""
