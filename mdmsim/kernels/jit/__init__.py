"""Compiling kernels with numba: the options, the cache on disk, and a vector type."""
