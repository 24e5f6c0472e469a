"""Algorithms on lattices, and edit distance."""
