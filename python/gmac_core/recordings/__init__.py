"""Recordings and message files, read and written in constant memory. See docs/recordings.md."""
