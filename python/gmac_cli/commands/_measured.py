"""The columns for what is measured of a packet or a message, in `gmac decode` and `listen`."""

# Each field's heading and format.
MEASURED_COLUMNS = {
    "ebn0_db": ("Eb/N0", ".1f"),
    "power_db": ("dB", "+.1f"),
    "delay": ("delay", "+.2f"),
    "frequency": ("frequency", "+.3f"),
}
PER_PAYLOAD_BIT = "The network has coded packets, so Eb/N0 is per payload bit."
