"""Compiled inner loops. Each module pairs its kernels with a thin NumPy-facing wrapper."""
