"""Counting the written forms of a word, such as "Amazon," and "amazon", as one word."""

from dataclasses import replace

import numpy as np

from wfstlm.lattice.lattice import Lattice
from wfstlm.text.prose import is_prose, plain_word
from wfstlm_kernels.lattice.shortest_path import NO_WORD


def with_plain_words(lattice: Lattice) -> Lattice:
    """Return the same arcs with each word as its `plain_word`. Punctuation alone is no word."""
    texts = list(map(plain_word, lattice.words))
    place = {text: index for index, text in enumerate(texts) if text}
    ids, arcs = {word: index for index, word in enumerate(place)}, lattice.arcs.copy()
    arcs["word"] = np.array([ids.get(text, NO_WORD) for text in [*texts, ""]])[arcs["word"]]
    word_cost = lattice.word_cost[list(place.values())]
    return replace(lattice, words=tuple(place), word_cost=word_cost, arcs=arcs)


def spellings_merged(lattice: Lattice) -> Lattice:
    """Return a written lattice with one id for all the forms of a word, and any other as it is."""
    if not is_prose(lattice.words):
        return lattice
    ids: dict[str, int] = {}
    first = [ids.setdefault(plain_word(w) or w, index) for index, w in enumerate(lattice.words)]
    arcs = lattice.arcs.copy()
    arcs["word"] = np.array([*first, NO_WORD])[arcs["word"]]
    return replace(lattice, arcs=arcs)
