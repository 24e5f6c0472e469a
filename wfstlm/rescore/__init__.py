"""Second-pass scoring of lattices and N-best lists, and the tuning of weights."""
