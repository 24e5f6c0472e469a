"""Adapting an n-gram to a whole recording, from its first pass and from documents like it."""
