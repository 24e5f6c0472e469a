"""Numba kernels over plain arrays. Private to wfstlm.

Kernels check no bounds: their callers validate whatever comes from a file.
"""
