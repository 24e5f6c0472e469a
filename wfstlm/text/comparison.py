"""Comparing transcripts: the normalisers that scoring applies, and the edits between two texts."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from wfstlm.runtime.errors import WfstlmError, require
from wfstlm_kernels.core.jit import IntArray
from wfstlm_kernels.lattice.edit_distance import MAX_LENGTH, align_words, count_edits

Normalizer = Callable[[str], list[str]]
"""A function from a line of text to the words that are compared."""

NORMALIZERS = ("english", "basic")

MAX_ALIGNED_CELLS = 10**10
"""The greatest product of two lengths that `aligned_places` takes. It then needs 0.5 GB."""

_WRITTEN = re.compile(r"^[\d$€£\"“«¿]|[.,;:?!%\"”»]$")
_WRITTEN_SHARE = 0.01
# These are about a fifth of the words of English speech, and are rare in other languages.
_ENGLISH = frozenset({"the", "and", "of", "that", "you", "it", "with", "this", "for", "our", "are"})
_ENGLISH_SHARE = 0.03
_VARIANTS = str.maketrans(
    dict.fromkeys("\u2018\u2019\u201b\u02bc\u2032\xb4`", "'")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-")
    | dict.fromkeys("\xad\u200e\u200f\u2060\u061c\u0640\u202a\u202b\u202c\ufe0f", "")
)


def plain_spelling(text: str) -> str:
    r"""One form for the apostrophes, quotes, hyphens, ligatures and widths that Unicode has.

    >>> plain_spelling("it\u2019s \ufb01ne")
    "it's fine"
    """
    if text.isascii():
        return text.replace("`", "'")
    return unicodedata.normalize("NFKC", text.translate(_VARIANTS))


@cache
def normalizer(name: str) -> Normalizer:
    """Whisper's normaliser of that name, with which the Open ASR Leaderboard scores.

    Curly apostrophes are first made straight, and in English "&" becomes "and". Whisper's rules
    would drop both, and so count errors in words that were heard right.

    >>> normalizer("english")("It's twenty seventeen, R&D grew 5%.")
    ['it', 'is', '2017', 'r', 'and', 'd', 'grew', '5%']
    """
    require(name in NORMALIZERS, f"--normalize takes {' or '.join(NORMALIZERS)}, not {name!r}")
    from whisper_normalizer.basic import BasicTextNormalizer
    from whisper_normalizer.english import EnglishTextNormalizer

    rules = EnglishTextNormalizer() if name == "english" else BasicTextNormalizer()
    marks = str.maketrans({"&": " and " if name == "english" else " "})

    def words_of(line: str) -> list[str]:
        try:
            return str(rules(plain_spelling(line).translate(marks))).split()
        except (ValueError, AssertionError, ArithmeticError):
            raise WfstlmError(f"cannot normalise a number in {line[:40]!r}") from None

    return words_of


def is_written(words: Sequence[str]) -> bool:
    """Whether a text has the punctuation or the digits that a recogniser of letters never gives."""
    return sum(bool(_WRITTEN.search(word)) for word in words) > _WRITTEN_SHARE * len(words)


def normalizer_for(words: Sequence[str]) -> str | None:
    """The name of the normaliser that these references need, or None if they are in spoken form.

    >>> normalizer_for("In 2017, the cat sat.".split()), normalizer_for(["THE", "CAT"])
    ('english', None)
    """
    if not is_written(words):
        return None
    english = sum(word.lower() in _ENGLISH for word in words) > _ENGLISH_SHARE * len(words)
    return "english" if english else "basic"


def word_edits(wanted: Sequence[str], found: Sequence[str], name: str) -> tuple[int, int, int]:
    """The substitutions, deletions and insertions of a cheapest alignment.

    `name` is that of the utterance, for the error if it is too long.
    """
    require(len(wanted) + len(found) <= MAX_LENGTH, f"{name} has over {MAX_LENGTH:,} words")
    return count_edits(*_numbered(wanted, found))


def aligned_places(wanted: Sequence[str], found: Sequence[str], name: str) -> IntArray:
    """For each wanted word, the place of the found word that `word_edits` pairs it with, or -1."""
    require(
        len(wanted) * len(found) <= MAX_ALIGNED_CELLS and len(wanted) + len(found) <= MAX_LENGTH,
        f"{name} is too long to align ({len(wanted):,} against {len(found):,}); split it",
    )
    return align_words(*_numbered(wanted, found))


def _numbered(wanted: Sequence[str], found: Sequence[str]) -> tuple[IntArray, IntArray]:
    both = [*wanted, *found]
    number = {word: index for index, word in enumerate(both)}
    ids = np.fromiter(map(number.__getitem__, both), np.int32, len(both))
    return ids[: len(wanted)], ids[len(wanted) :]
