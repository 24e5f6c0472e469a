"""Whisper as an attention model: its network, its int8 export and its decoder's state."""
