"""Which of other recognisers' symbols are words."""

import re
from dataclasses import replace
from functools import lru_cache

import numpy as np

from wfstlm.lattice.lattice import Lattice
from wfstlm_kernels.lattice.shortest_path import NO_WORD

_NO_WORD = re.compile(
    r"""</?s> | !enter | !exit | !?sent[-_](start|end)
    | !null | <eps> | <epsilon> | \#0
    | !sil | <(sil|silence|sp|noise|spoken_noise|v-noise|blk|blank)>
    | \[(?!unk\]).+\] | \+\+.+\+\+""",
    re.VERBOSE | re.IGNORECASE,
)
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")


@lru_cache(1 << 16)
def spoken(symbol: str) -> str:
    """Return the word without its pronunciation's number, or "" for a marker, null or filler.

    >>> [spoken(each) for each in ("read(2)", "<UNK>", "!SENT_END", "[NOISE]", "new york")]
    ['read', '<UNK>', '', '', 'new_york']
    """
    word = _VARIANT.sub("", "_".join(symbol.split()))
    return "" if _NO_WORD.fullmatch(word) else word


def without_fillers(lattice: Lattice) -> Lattice:
    """Return the lattice with each word as `spoken` gives it, or itself if that changes nothing."""
    if (texts := tuple(map(spoken, lattice.words))) == lattice.words and all(texts):
        return lattice
    place = {text: index for index, text in enumerate(texts) if text}
    ids, arcs = {word: index for index, word in enumerate(place)}, lattice.arcs.copy()
    arcs["word"] = np.array([ids.get(text, NO_WORD) for text in [*texts, ""]])[arcs["word"]]
    word_cost = lattice.word_cost[list(place.values())]
    return replace(lattice, words=tuple(place), word_cost=word_cost, arcs=arcs)
