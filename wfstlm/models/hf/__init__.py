"""Hugging Face causal language models, as models over words."""
