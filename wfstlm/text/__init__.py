"""Vocabularies, corpora as id arrays, and the language-model protocol over them."""
