"""Words as the pieces of a tokenizer that was made for cased, punctuated text."""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain

import numpy as np
import regex

from wfstlm.models.hf.origins import Parts
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import BoolArray, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END

_ANCHOR = "a"  # Tokenizers treat the start of a text specially, so pieces are read after a word.


class Pieces:
    """Converts between words and a tokenizer's pieces.

    Every word follows a space, a sentence ends in a full stop, and a document starts after one.
    """

    def __init__(self, parts: Parts, count: int) -> None:
        self._tokenizer, self._count, self.eos = parts.tokenizer, count, parts.eos
        self._tokenizer.no_padding()
        self._tokenizer.no_truncation()
        self._anchor = self._tokenizer.encode(_ANCHOR, add_special_tokens=False).ids
        self.stop: int = self._encode(["."])[0][-1]
        self.start = np.array(
            [self.stop] if parts.bos is None else [parts.bos, self.stop], np.int32
        )

    def _encode(self, texts: list[str]) -> list[list[int]]:
        anchored = [_ANCHOR + text for text in texts]
        encoded = self._tokenizer.encode_batch(anchored, add_special_tokens=False)
        return [each.ids[len(self._anchor) :] or each.ids for each in encoded]

    def decode(self, rows: Sequence[Sequence[int]]) -> list[str]:
        """Return the text of each row of pieces, with its leading space."""
        texts = self._tokenizer.decode_batch([[*self._anchor, *row] for row in rows])
        skip = len(self._tokenizer.decode(self._anchor))
        return [text[skip:] for text in texts]

    @cached_property
    def _texts(self) -> list[str]:
        return self.decode([[piece] for piece in range(self._count)])

    def matching(self, pattern: str) -> BoolArray:
        """Return whether each piece's text starts with a match of the regular expression."""
        return np.fromiter(map(regex.compile(pattern).match, self._texts), bool)

    @cached_property
    def ends(self) -> BoolArray:
        """Whether each piece ends a sentence."""
        return self.matching(r" ?[.?!]+[\p{Pe}\p{Pf}\"']*$")

    @cached_property
    def opens(self) -> BoolArray:
        """Whether each piece starts a word or ends a sentence."""
        return self.matching(" ") | self.ends

    @cached_property
    def continues(self) -> BoolArray:
        """Whether each piece makes the word before it longer. U+FFFD is a part of a character."""
        return self.matching(r"[\p{L}\p{M}\p{N}\ufffd]|['\u2019-](?:\p{L}|$)")

    @cached_property
    def breaks(self) -> BoolArray:
        """Whether a sentence of generated prose may end with each piece."""
        return self.matching(r".*[\n\p{Sentence_Terminal}]")

    def _spell(self, words: list[str]) -> list[list[int]]:
        """Return the pieces of each word within a sentence, and then of each at its start.

        A word in one case gets a capital if that takes fewer pieces, or as many with lower ids.
        Tokenizers number their pieces by frequency, so this finds "I" and most names.
        """
        small = [word.lower() if word.isupper() else word for word in words]
        plain = self._encode([f" {word}" for word in small])
        capital = self._encode([f" {word[:1].upper()}{word[1:]}" for word in small])
        pairs = zip(plain, capital, strict=True)
        return [min(pair, key=lambda ids: (len(ids), sum(ids))) for pair in pairs] + capital

    def of_words(
        self, vocabulary: Vocabulary, ids: IntArray, first: BoolArray
    ) -> tuple[IntArray, LongArray]:
        """Return the pieces of the words `ids`, and the bounds of each word among them.

        `first` marks the words that start a sentence.
        """
        used, row = np.unique(ids, return_inverse=True)
        spelled = [*self._spell([vocabulary[word] for word in used.tolist()]), [self.stop]]
        row = np.where(ids == END, len(spelled) - 1, row + first * len(used))
        sizes = np.fromiter(map(len, spelled), np.int64)
        bounds = np.append(0, np.cumsum(sizes[row]))
        shift = np.repeat((np.cumsum(sizes) - sizes)[row] - bounds[:-1], sizes[row])
        table = np.fromiter(chain.from_iterable(spelled), np.int32)
        return table[shift + np.arange(bounds[-1])], bounds


def sentence_starts(ids: IntArray, bounds: LongArray) -> BoolArray:
    """Return whether each word starts a sentence. Documents start at `bounds[:-1]`."""
    first = np.append(True, ids == END)
    first[bounds] = True
    return first[:-1]
