"""Caches of the words that a document has had so far."""
