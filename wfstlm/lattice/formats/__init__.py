"""The files of lattices, N-best lists and transcripts."""
