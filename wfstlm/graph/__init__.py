"""Decoding graphs: tokens, lexicon, topology, grammar, and their composition."""
