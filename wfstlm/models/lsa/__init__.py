"""Latent semantic analysis, integrated with an n-gram."""
