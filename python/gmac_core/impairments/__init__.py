"""Models of what radios and the air do to a signal."""
