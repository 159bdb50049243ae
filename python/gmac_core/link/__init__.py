"""The way from a device to the base station: power control, the channel, and counting errors."""
