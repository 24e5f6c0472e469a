"""N-grams whose words are the acoustic model's own tokens: letters or word pieces."""

import numpy as np

from wfstlm.graph.scripts import is_cjk
from wfstlm.graph.tokens import TokenSet, names_gap
from wfstlm.text.vocabulary import Vocabulary, in_case_of
from wfstlm_kernels.core.jit import IntArray
from wfstlm_kernels.core.word_numbering import END, UNKNOWN
from wfstlm_kernels.fst.flat_fst import GAP

NAMES, NEMO, IDS = NOTATIONS = ("names", "nemo", "ids")
"""An n-gram writes a token as its name, as the character 100 above its id, or as its id."""

_NEMO_OFFSET = 100
_MOST = 0.9  # The share of the n-gram's words that must be tokens.
_FEWEST = 20  # Fewer letters or numbers than this may be the words of a small task.


def token_notation(vocabulary: Vocabulary, tokens: TokenSet) -> str | None:
    """Return which of `NOTATIONS` the vocabulary writes tokens in, or None if it holds words."""
    count = len(tokens.names)
    if tokens.legacy or tokens.atomic or not 0 < len(vocabulary) - END - 1 <= 2 * count:
        return None
    words = vocabulary.words[END + 1 :]
    lowered = {name.lower() for name in tokens.names}
    named = [word for word in words if word.lower() in lowered or names_gap(word)]
    if len(named) >= _MOST * len(words):
        marked = any(
            names_gap(word)
            or word.startswith(("\u2581", "\u0120", "_", "##"))
            or word.endswith(("@@", "</w>"))
            for word in named
        )
        letters = len(words) >= _FEWEST and all(len(word) == 1 for word in named)
        if tokens.has_gap and (marked or (letters and not is_cjk(vocabulary))):
            return NAMES
        return None
    if len(words) < min(_FEWEST, count // 3):
        return None
    if sum(len(w) == 1 and 0 <= ord(w) - _NEMO_OFFSET < count for w in words) >= _MOST * len(words):
        return NEMO
    ids = set(map(str, range(count)))
    return IDS if ids.issuperset(words) else None


def token_words(vocabulary: Vocabulary, tokens: TokenSet, notation: str) -> IntArray:
    """Return the id of the n-gram's word for each token, or that of `<unk>`."""
    columns = range(len(tokens.names))
    if notation == NEMO:
        return vocabulary.encode(chr(column + _NEMO_OFFSET) for column in columns)
    if notation == IDS:
        return vocabulary.encode(map(str, columns))
    words = vocabulary.encode(in_case_of(vocabulary, tokens.names))
    gaps = np.array([label == (GAP,) for label in tokens.labels])
    words[gaps & (words == UNKNOWN)] = next(
        (index for index, word in enumerate(vocabulary) if names_gap(word)), UNKNOWN
    )
    return words
