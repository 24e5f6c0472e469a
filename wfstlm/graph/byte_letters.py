"""The tables by which byte-level tokenizers show each byte of UTF-8 as one letter."""

import re
from collections.abc import Iterable


class ByteLetters:
    """Converts between text and the letters of its bytes.

    >>> GPT2.encode("é"), ICEFALL.decode("ƋţŅ")
    ('Ã©', '你')
    """

    def __init__(self, codes: Iterable[int]) -> None:
        self.letters = "".join(map(chr, codes))
        self._byte_of = {ord(letter): byte for byte, letter in enumerate(self.letters)}

    def encode(self, text: str) -> str:
        return text.encode(errors="replace").decode("latin-1").translate(self.letters)

    def decode(self, letters: str) -> str:
        """The text of one word. Broken bytes and white space become U+FFFD."""
        data = letters.translate(self._byte_of).encode("latin-1", "replace")
        return re.sub(r"\s", "\ufffd", data.decode(errors="replace"))


# GPT-2 shows a printable Latin-1 byte as itself, and the others in turn from U+0100.
_HIDDEN = [*range(33), *range(127, 161), 173]
GPT2 = ByteLetters(256 + _HIDDEN.index(byte) if byte in _HIDDEN else byte for byte in range(256))

# icefall keeps only printable ASCII, and passes over the letters that NFKC would change.
_UNSTABLE = (306, 307, 319, 320, 329, 383)
ICEFALL = ByteLetters(
    code for code in (*range(256, 288), *range(32, 127), *range(288, 423)) if code not in _UNSTABLE
)
