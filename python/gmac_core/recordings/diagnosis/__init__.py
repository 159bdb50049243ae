"""What a recording's opening shows: how to decode it, or why it does not decode."""
