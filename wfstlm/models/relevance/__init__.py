"""Relevance models, and the interpolation that they share with their baselines."""
