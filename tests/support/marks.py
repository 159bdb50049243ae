"""Marks for single cases of a test."""

import pytest


def long(*values):
    """Return a case with the mark `long`."""
    return pytest.param(*values, marks=pytest.mark.long)
