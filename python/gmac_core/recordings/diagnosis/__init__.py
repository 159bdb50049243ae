"""Whether a recording decoded, and why not."""
