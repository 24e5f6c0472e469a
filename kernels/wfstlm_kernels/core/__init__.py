"""Decorators, the cache of compiled code, hashing and word numbers."""
