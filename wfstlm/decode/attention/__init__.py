"""The label-synchronous search of attention models, such as Whisper."""
