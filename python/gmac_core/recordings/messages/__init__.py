"""Message files: who sends what in which frame, as CSV or JSON."""
