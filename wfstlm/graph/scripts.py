"""What the script of a vocabulary means for spelling its words."""

import regex

from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.word_numbering import END

_CJK = r"\p{Han}\p{Hiragana}\p{Katakana}\u30fc"
CJK = regex.compile(f"[{_CJK}]")
UNSPACED = regex.compile(rf"[{_CJK}\p{{Thai}}\p{{Lao}}\p{{Khmer}}\p{{Myanmar}}]")
"""The letters of scripts that put no spaces between words."""

_SAMPLE = 2000


def sample_of(vocabulary: Vocabulary) -> tuple[str, ...]:
    """Evenly spaced words, without the special ones."""
    return vocabulary.words[END + 1 :: len(vocabulary) // _SAMPLE + 1]


def is_cjk(vocabulary: Vocabulary) -> bool:
    """Whether a good part of the words are Chinese or Japanese."""
    words = sample_of(vocabulary)
    return 4 * sum(bool(CJK.search(word)) for word in words) > len(words)


def is_turkic(vocabulary: Vocabulary) -> bool:
    """Whether the words tell a dotted i from a dotless one, as Turkish and Azerbaijani do."""
    words = sample_of(vocabulary)
    return 20 * sum("\u0131" in word or "\u0130" in word for word in words) > len(words)
