"""Relevance models, which adapt to an utterance through the documents that it retrieves."""
