"""Text as people write it and as they say it: text normalisation and its inverse."""

from wfstlm.text.spoken.reader import SpokenText, read_spoken
from wfstlm.text.spoken.written_forms import WrittenForms, load_written_forms

__all__ = ["SpokenText", "WrittenForms", "load_written_forms", "read_spoken"]
