"""Pairs of words of which the first makes the second likelier."""
