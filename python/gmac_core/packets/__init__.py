"""Payloads of 1 to 200 bytes over consecutive frames. See docs/spec/reed-solomon-packets.md."""
