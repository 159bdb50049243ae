"""The sweeps of the radio decoder in numba, held by tests to `radio.reference`."""
