"""Algorithms on lattices, and edit distance. `shortest_path` describes a lattice's arrays."""
