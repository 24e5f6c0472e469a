"""Flat transducers, their composition and look-ahead."""
