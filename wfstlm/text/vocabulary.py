"""Words and their ids."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain, repeat

import numpy as np

from wfstlm.io.container import Container
from wfstlm.io.lines import read_lines
from wfstlm.io.streams import StrPath
from wfstlm.runtime.errors import error_at, require
from wfstlm_kernels.core.jit import IntArray
from wfstlm_kernels.core.word_numbering import UNKNOWN

SPECIAL = ("<unk>", "<s>", "</s>")
MAX_WORDS = 50_000_000

_ALIASES = {word.upper(): word for word in SPECIAL}


def canonical(word: str) -> str:
    """The spelling under which a word is stored: `<UNK>` is `<unk>`, `<S>` is `<s>`."""
    return _ALIASES.get(word, word)


class Vocabulary:
    """An immutable set of words: `<unk>`, `<s>` and `</s>` as ids 0 to 2, then the rest sorted.

    The order depends on the set alone. Models built from different shards therefore agree on ids,
    and the map from a vocabulary into a larger one keeps sorted n-grams sorted. Indexing gives the
    word of an id, and iterating gives the words in the order of their ids.

    Args:
        words: The words, in any order. They may repeat, and may include the special words.

    Examples:
        >>> import wfstlm
        >>> vocabulary = wfstlm.Vocabulary(["the", "cat", "the"])
        >>> vocabulary.encode(["the", "dog"]).tolist(), vocabulary[3]
        ([4, 0], 'cat')
    """

    def __init__(self, words: Iterable[str]) -> None:
        distinct = dict.fromkeys(words)  # Unlike a set it keeps runs, which the sort exploits.
        for word in (*SPECIAL, *_ALIASES):
            distinct.pop(word, None)
        require(len(distinct) <= MAX_WORDS, f"a vocabulary holds at most {MAX_WORDS:,} words")
        self._words = (*SPECIAL, *sorted(distinct))

    @property
    def words(self) -> tuple[str, ...]:
        """The word of each id."""
        return self._words

    @cached_property
    def _ids(self) -> dict[str, int]:
        ids = dict(zip(self._words, range(len(self)), strict=True))
        return ids | {alias: ids[word] for alias, word in _ALIASES.items()}

    def encode(self, words: Iterable[str], missing: int = UNKNOWN) -> IntArray:
        """Look up the ids of words.

        Args:
            words: The words to look up.
            missing: The id for a word that is not in the vocabulary; by default that of `<unk>`.

        Returns:
            An int32 array with the id of each word.
        """
        if isinstance(words, Vocabulary) and words == self:
            return np.arange(len(self), dtype=np.int32)
        return np.fromiter(map(self._ids.get, words, repeat(missing)), np.int32)

    def __len__(self) -> int:
        return len(self._words)

    def __iter__(self) -> Iterator[str]:
        return iter(self._words)

    def __getitem__(self, word_id: int) -> str:
        return self._words[word_id]

    def __contains__(self, word: object) -> bool:
        return word in self._ids

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Vocabulary) and self._words == other._words)

    def __hash__(self) -> int:
        return hash(self._words)

    def __repr__(self) -> str:
        return f"<Vocabulary of {len(self):,} words>"


def turkic_lower(word: str) -> str:
    """Lower case as in Turkish, where the small letter of I has no dot."""
    return word.replace("I", "\u0131").replace("\u0130", "i").lower()


def turkic_upper(word: str) -> str:
    """Upper case as in Turkish, where the capital of i keeps its dot."""
    return word.replace("i", "\u0130").upper()


def in_case_of(vocabulary: Vocabulary, words: Iterable[str]) -> list[str]:
    """Each word as it is, unless the vocabulary has it only in lower or in upper case."""
    known = vocabulary._ids.__contains__  # noqa: SLF001 - This saves a Python call for each word.
    cases = (str.lower, str.upper, turkic_lower, turkic_upper)
    return [w if known(w) else next(filter(known, (c(w) for c in cases)), w) for w in words]


def union(vocabularies: Iterable[Vocabulary]) -> Vocabulary:
    """Return the vocabulary of all the words in one or more vocabularies."""
    first, *rest = vocabularies
    return first if all(other == first for other in rest) else Vocabulary(chain(first, *rest))


def stored_vocabulary(container: Container) -> Vocabulary:
    """Read the vocabulary from a container's array `words`."""
    words = container.strings("words")
    vocabulary = Vocabulary(words)
    container.check(vocabulary.words == words, "the words are out of order")
    return vocabulary


def read_vocabulary(path: StrPath, encoding: str | None = None) -> Vocabulary:
    """Read a list of words. If every line is a word and a number, the numbers are ignored."""
    rows = [line.split() for _, line in read_lines(path, encoding)]
    if not rows:
        raise error_at(path, "the vocabulary is empty")
    if all(len(row) == 2 and row[1].isdigit() for row in rows):
        return Vocabulary(word for word, _ in rows if word not in ("<eps>", "#0"))
    return Vocabulary(chain.from_iterable(rows))
