"""Counting, smoothing, back-off look-up and ARPA lines."""
