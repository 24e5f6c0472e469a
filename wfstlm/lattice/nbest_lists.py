"""N-best lists as text: an id, a rank, a log score and the words on each line."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from wfstlm.io.errors import error_at
from wfstlm.io.lines import lines_of
from wfstlm.io.streams import Source
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.weights import Weights
from wfstlm.text.transcripts import Transcript
from wfstlm.text.vocabulary import canonical
from wfstlm_kernels.fst import group_arcs
from wfstlm_kernels.lattice import LATTICE_ARC, NO_WORD

_RARE_WORD = 15.0  # A list says nothing of its words' frequencies; this is 3 in 10 million.
_AS_SCORED = Weights(lm_weight=0.0, word_bonus=0.0)


def nbest_lines(hypotheses: Iterable[Transcript]) -> Iterator[str]:
    for rank, each in enumerate(hypotheses, 1):
        yield f"{each.id}\t{rank}\t{each.score:.4f}\t{each.text}"


def read_nbest(source: Source) -> Iterator[Lattice]:
    """Each list as a lattice of separate paths, whose score counts as acoustic."""
    lists: dict[str, list[tuple[float, list[str]]]] = {}
    for number, line in lines_of(source):
        name, *fields = line.split()
        try:
            score = float(fields[1]) if fields[0].isdecimal() else math.nan
        except (IndexError, ValueError):
            score = math.nan
        if not abs(score) < 1e30:
            expected = "expected lattices, or N-best lines of id, rank, finite log score and words"
            raise error_at(source.path, f"{expected}; found {line[:40]!r}", number)
        words = [word for word in fields[2:] if canonical(word) not in ("<s>", "</s>")]
        lists.setdefault(name, []).append((score, words))
    if not lists:
        raise error_at(source.path, "the file is empty")
    return (_as_lattice(name, hypotheses) for name, hypotheses in lists.items())


def _as_lattice(name: str, hypotheses: list[tuple[float, list[str]]]) -> Lattice:
    spoken = list(chain.from_iterable(words for _, words in hypotheses))
    ids = {word: index for index, word in enumerate(dict.fromkeys(spoken))}
    last = np.cumsum([len(words) + 1 for _, words in hypotheses]) - 1
    arcs, has_word = np.zeros(last[-1] + 1, LATTICE_ARC), np.ones(last[-1] + 1, bool)
    has_word[last] = False
    arcs["word"][has_word], arcs["word"][last] = list(map(ids.__getitem__, spoken)), NO_WORD
    arcs["acoustic"][last] = [-score for score, _ in hypotheses]
    # With no times, a word's place stands for its frame. Confidences then compare place by place.
    arcs["start"] = np.concatenate([np.arange(len(words) + 1) for _, words in hypotheses])
    arcs["end"] = arcs["start"] + has_word
    reached = np.cumsum(has_word, dtype=np.int32) * has_word
    arcs["target"] = np.where(has_word, reached, len(spoken) + 1)
    first_arc, arcs = group_arcs(np.roll(reached, 1), arcs, len(spoken) + 2)
    word_cost = np.full(len(ids), _RARE_WORD, np.float32)
    return Lattice(name, tuple(ids), word_cost, first_arc, arcs, _AS_SCORED, 0.0)
