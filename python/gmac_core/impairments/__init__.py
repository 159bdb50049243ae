"""Every channel model: what power control, the air and radios do to a signal."""
