"""Recordings and message files, in constant memory. See docs/guides/recordings.md."""
