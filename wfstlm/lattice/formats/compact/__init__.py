"""Kaldi's compact lattices in memory: their costs, their model, and the way to and from ours."""
