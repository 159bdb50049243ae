"""Test traffic, and the one way to count errors."""
