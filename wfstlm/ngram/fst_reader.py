"""Reading a back-off n-gram from its acceptor, as Kaldi's `arpa2fst` and OpenGrm write it.

A state stands for a history, and the file does not say which. The root, for the empty history, is
the state that has no back-off arc. Every other history is the shortest string that leads to its
state from the root, or from the start state, whose history is `<s>`.
"""

import re
from typing import NamedTuple

import numpy as np

from wfstlm.io.openfst import arc_sources, from_arcs, from_pynini, read_fst
from wfstlm.io.streams import StrPath
from wfstlm.ngram.labels import labelled_model, words_by_label
from wfstlm.ngram.linking import Entries
from wfstlm.ngram.model import NgramModel
from wfstlm.runtime.errors import WfstlmError, error_at, require
from wfstlm.text.vocabulary import canonical
from wfstlm_kernels.core.jit import Array, FloatArray, IntArray
from wfstlm_kernels.fst.flat_fst import FlatFst
from wfstlm_kernels.ngram.backoff_lookup import LOG_ZERO, MAX_ORDER

_START, _END = -1, -2  # Labels for <s> and </s>, which an acceptor usually has on no arc.
_NONE = -1
_GRAMMAR = "a grammar, not a back-off n-gram, so only 'graph' and --first-pass-lm take it: "


class _Backoffs(NamedTuple):
    """Each state's back-off arc."""

    target: IntArray  # (states,), _NONE for a state that has no such arc
    cost: FloatArray


def read_fst_ngram(path: StrPath, words: StrPath | None, jobs: int | None) -> NgramModel:
    """Read the file, with its own table of words, or else `words` or the `words.txt` beside it."""
    fst = read_fst(path)
    table = fst.output_symbols() or fst.input_symbols()
    names = dict(table) if table else words_by_label(path, words)
    try:
        require(fst.connect().num_states(), "it accepts nothing")
        g, backoffs = _split(_without_markers(from_pynini(fst), names), names)
        del fst
        levels = _levels(g, backoffs)
        counted = (levels[0].logprob > 1e-3).any()
        require(not counted, "a unigram's probability is above 1; give counts to ngrammake first")
        return labelled_model(levels, names | {_START: "<s>", _END: "</s>"}, jobs)
    except WfstlmError as error:
        raise error_at(path, str(error)) from None


def _without_markers(g: FlatFst, names: dict[int, str]) -> FlatFst:
    """Replace arcs for `<s>` and `</s>`, which `arpa2fst` writes if it is not given `#0`."""
    opens, closes = (
        np.isin(g.arcs["olabel"], [n for n, name in names.items() if canonical(name) == marker])
        for marker in ("<s>", "</s>")
    )
    if not (opens.any() or closes.any()):
        return g
    source, start, final = arc_sources(g.first_arc), g.start, np.full_like(g.final, np.inf)
    if opens.any():
        alone = np.array_equal(opens, source == start) and opens.sum() == 1
        require(alone, _GRAMMAR + "it has <s> elsewhere than at its start")
        start = int(g.arcs["target"][opens][0])
    final[source[closes]] = g.arcs["cost"][closes] + g.final[g.arcs["target"][closes]]
    kept = ~(opens | closes)
    return from_arcs(start, [(source[kept], g.arcs[kept])], final if closes.any() else g.final)


def _split(g: FlatFst, names: dict[int, str]) -> tuple[FlatFst, _Backoffs]:
    """Return G with only the arcs of words, sorted by label, and the back-off arcs apart.

    Arcs skip the states that do nothing but back off at no cost. `arpa2fst` may have such states
    for histories that the model does not list.
    """
    silent = [0, *(label for label, name in names.items() if re.fullmatch(r"#\d+", name))]
    source, backs_off = arc_sources(g.first_arc), np.isin(g.arcs["olabel"], silent)
    leaving = np.bincount(source[backs_off], minlength=len(g.final))
    require(leaving.max() <= 1, _GRAMMAR + "a state has several epsilon arcs")
    target, cost = np.full(len(g.final), _NONE, np.int32), np.zeros_like(g.final)
    target[source[backs_off]] = g.arcs["target"][backs_off]
    cost[source[backs_off]] = g.arcs["cost"][backs_off]
    idle = (np.diff(g.first_arc) == 1) & (leaving == 1) & (cost == 0) & (g.final == np.inf)
    onward = np.append(np.where(idle, target, np.arange(len(target))), _NONE).astype(np.int32)
    for _ in range(MAX_ORDER.bit_length()):
        onward = onward[onward]
    arcs = g.arcs[~backs_off]
    require((arcs["ilabel"] == arcs["olabel"]).all(), _GRAMMAR + "it is not an acceptor")
    arcs["target"] = onward[arcs["target"]]
    words = from_arcs(int(onward[g.start]), [(source[~backs_off], arcs)], g.final)
    return words, _Backoffs(onward[target], cost)


def _levels(g: FlatFst, backoffs: _Backoffs) -> list[Entries]:
    """Visit the states by the length of their histories, and return the n-grams of each order.

    G is a back-off n-gram if each word leads where it does after backing off, unless it makes a
    longer history, which must then back off to that place. O(arcs * order * log arcs).
    """
    root = g.start
    for _ in range(MAX_ORDER):
        root = root if backoffs.target[root] == _NONE else int(backoffs.target[root])
    require(root in (g.start, backoffs.target[g.start]), _GRAMMAR + "it starts within a history")
    require(backoffs.target[root] == _NONE, _GRAMMAR + "it has a cycle of epsilons")
    keys = _keys(arc_sources(g.first_arc), g.arcs["ilabel"])
    require((np.diff(keys) > 0).all(), _GRAMMAR + "a state has two arcs for one word")
    seen = np.zeros(len(g.final), bool)
    seen[[root, g.start]] = True
    states, histories, levels = np.array([root]), np.zeros((1, 0), np.int32), list[Entries]()
    while len(states):
        require(len(levels) < MAX_ORDER, _GRAMMAR + f"it has histories of {MAX_ORDER} words")
        count = np.diff(g.first_arc)[states]
        index = np.repeat(g.first_arc[states] - (count.cumsum() - count), count)
        arcs = g.arcs[index + np.arange(len(index))]
        target, rows = arcs["target"], _extended(histories.repeat(count, axis=0), arcs["ilabel"])
        longer = ~seen[target]
        shorter: Array = np.full(len(arcs), root)
        if levels:
            shorter = _next_states(g, keys, backoffs, states.repeat(count), arcs["ilabel"])
        fits = np.where(longer, backoffs.target[target], target) == shorter
        distinct = len(np.unique(target[longer])) == longer.sum()
        require(fits.all() and distinct, _GRAMMAR + "its states do not stand for histories")
        ends = g.final[states] < np.inf
        ending = _extended(histories[ends], np.full(ends.sum(), _END, np.int32))
        parts = [
            Entries(rows, -arcs["cost"], -np.where(longer, backoffs.cost[target], np.float32(0))),
            Entries(ending, -g.final[states[ends]], np.zeros(len(ending), np.float32)),
        ]
        states, histories = target[longer], rows[longer]
        if not levels:
            require(ends.all(), _GRAMMAR + "it cannot end after any word")
            opening = np.array([[_START]], np.int32)
            parts.append(Entries(opening, np.array([LOG_ZERO]), -backoffs.cost[[g.start]]))
            if g.start != root:
                states, histories = np.append(states, g.start), np.vstack([histories, opening])
        seen[states] = True
        levels.append(Entries.join(parts))
    return levels


def _extended(histories: Array, labels: Array) -> IntArray:
    return np.column_stack([histories, labels])


def _keys(states: Array, labels: Array) -> Array:
    return states.astype(np.int64) << 32 | labels


def _next_states(
    g: FlatFst, keys: Array, backoffs: _Backoffs, states: Array, labels: Array
) -> Array:
    """Return where each label leads from its state, after backing off once or more, or _NONE."""
    result, pending = np.full(len(states), _NONE, np.int32), np.arange(len(states))
    for _ in range(MAX_ORDER):
        states = backoffs.target[states]
        states, pending = states[states != _NONE], pending[states != _NONE]
        wanted = _keys(states, labels[pending])
        place = np.searchsorted(keys[:-1], wanted)
        found = keys[place] == wanted
        result[pending[found]] = g.arcs["target"][place[found]]
        states, pending = states[~found], pending[~found]
    return result
