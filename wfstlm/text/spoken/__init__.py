"""Text as people write it, turned into the words that they say (text normalisation)."""

from wfstlm.text.spoken.reader import SpokenText, read_spoken

__all__ = ["SpokenText", "read_spoken"]
