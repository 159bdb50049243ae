"""The `gmac` command. It parses and prints; the work is done by the core and the blocks."""
