"""The language-model protocol, and what is written once for any model."""
