"""Discriminative rerankers over n-gram features."""
