"""Data sets as their toolkits keep them: one reader a format, for audio, references and text."""
