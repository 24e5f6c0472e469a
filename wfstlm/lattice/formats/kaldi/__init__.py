"""Kaldi's archives of lattices and its N-best lists."""
