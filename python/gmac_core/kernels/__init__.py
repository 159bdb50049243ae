"""Compilation and explicit vectors for the numba kernels."""
