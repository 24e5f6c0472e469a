"""Joining the CTC labels of a path or a lattice into words."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from heapq import nsmallest
from typing import NamedTuple

import numpy as np

from wfstlm.graph.lexicon import Lexicon
from wfstlm.graph.scripts import CJK
from wfstlm.lattice.formats.assembly import in_order
from wfstlm.lattice.lattice import Lattice, weighted_costs
from wfstlm_kernels.fst.flat_fst import GAP
from wfstlm_kernels.lattice.shortest_path import LATTICE_ARC, NO_WORD, costs_through, costs_to_end
from wfstlm_kernels.lattice.topological_sort import FINAL

_MOST_PREFIXES = 16  # So many unfinished words are kept in each state of the lattice of labels.
_Units = tuple[int, ...]


class _Prefix(NamedTuple):
    """The start of a word. `total` is the cost from the start of the lattice."""

    total: float
    acoustic: float = 0.0
    lm: float = 0.0
    graph: float = 0.0
    word_cost: float = 0.0
    start: int = 0
    end: int = 0


class WordJoiner:
    """Joins labels into words, from the letters and the gaps that each label has."""

    def __init__(self, lexicon: Lexicon, case: Callable[[str], str]) -> None:
        tokens = lexicon.tokens
        self._lexicon, self._case = lexicon, case
        self._letters = [tuple(unit for unit in label if unit != GAP) for label in tokens.labels]
        alone = [not tokens.has_gap or bool(CJK.search(name)) for name in tokens.names]
        self._opens = [
            a or units[:1] == (GAP,) for a, units in zip(alone, tokens.labels, strict=True)
        ]
        self._closes = [
            a or units[-1:] == (GAP,) for a, units in zip(alone, tokens.labels, strict=True)
        ]

    def _text(self, units: _Units) -> str:
        return self._case(self._lexicon.write(units))

    def words(self, columns: Iterable[int], finished_only: bool) -> list[str]:
        """Return the words of a path of labels. `finished_only` drops one that may yet go on."""
        words: list[_Units] = [()]
        for column in columns:
            words += [()] * self._opens[column]
            words[-1] += self._letters[column]
            words += [()] * self._closes[column]
        return [self._text(units) for units in words[: len(words) - finished_only] if units]

    def lattice(self, labels: Lattice, columns: list[int]) -> Lattice:
        """Return the lattice of words for one whose words are the labels in `columns`.

        Paths keep their costs: the word bonus of all but a word's first label moves into its graph
        cost. Each state keeps its best few unfinished words, so the time is O(arcs).
        """
        costs, bonus = weighted_costs(labels), labels.weights.word_bonus
        rest = costs_to_end(labels.first_arc, labels.arcs, costs, False).tolist()
        limit = rest[0] + costs_through(labels.first_arc, labels.arcs, costs, False).max() + 1e-3
        rows = list(zip(labels.arcs.tolist(), costs.tolist(), strict=True))
        first_arc, unigrams = labels.first_arc.tolist(), labels.word_cost.tolist()
        pending = defaultdict[int, dict[tuple[int, _Units], _Prefix]](dict)
        pending[0][0, ()] = _Prefix(0.0)
        closed, words, word_cost = set[int](), dict[str, int](), list[float]()
        found: list[tuple[int, tuple[float, ...]]] = []

        def emit(origin: int, target: int, units: _Units, prefix: _Prefix) -> None:
            word = words.setdefault(self._text(units), len(words)) if units else NO_WORD
            word_cost.extend([prefix.word_cost] * (len(words) - len(word_cost)))
            graph = prefix.graph + bonus * bool(units)
            arc = target, word, prefix.start, prefix.end, prefix.acoustic, prefix.lm, graph
            found.append((origin, arc))

        for state in range(len(first_arc) - 2):
            held = nsmallest(_MOST_PREFIXES, pending.pop(state, {}).items(), lambda x: x[1].total)
            spelled = [(key, prefix) for key, prefix in held if key[1]]
            fresh = [(key, prefix) for key, prefix in held if not key[1]]
            after_word = [((state, ()), _Prefix(prefix.total)) for _, prefix in spelled[:1]]
            for (origin, units), prefix in spelled:
                emit(origin, state, units, prefix)  # `in_order` drops it if no word can follow.
            for arc, cost in rows[first_arc[state] : first_arc[state + 1]]:
                target, word, start, end, acoustic, lm, graph = arc
                is_last = word == NO_WORD
                parts = is_last or state in closed or self._opens[columns[word]]
                letters = () if is_last else self._letters[columns[word]]
                if not is_last and self._closes[columns[word]]:
                    closed.add(target)
                for (origin, units), old in [*fresh, *(after_word if parts else spelled)]:
                    if old.total + cost + rest[target] > limit:
                        continue
                    new = _Prefix(
                        old.total + cost,
                        old.acoustic + acoustic,
                        old.lm + lm,
                        old.graph + graph - bonus * (not is_last),
                        old.word_cost + (0 if is_last else unigrams[word]),
                        old.start if units else start,
                        end,
                    )
                    if is_last:
                        emit(origin, FINAL, (), new)
                    elif new <= pending[target].get(key := (origin, units + letters), new):
                        pending[target][key] = new
        source = np.array([origin for origin, _ in found])
        first, arcs = in_order(source, np.array([arc for _, arc in found], LATTICE_ARC), 0)
        spoken = arcs["word"] != NO_WORD
        used, arcs["word"][spoken] = np.unique(arcs["word"][spoken], return_inverse=True)
        return replace(
            labels,
            words=tuple(map(list(words).__getitem__, used.tolist())),
            word_cost=np.array(word_cost, np.float32)[used],
            first_arc=first,
            arcs=arcs,
        )
