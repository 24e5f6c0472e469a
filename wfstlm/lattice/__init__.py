"""The word lattice, its algorithms and its files."""
