"""Vocabularies, corpora, transcripts, and written and spoken forms."""
