"""A device, coherent or on a radio, with its power control and its queue."""
