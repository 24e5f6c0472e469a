"""Reading a grammar, which is a G that the user supplies as an FST."""

import os
from typing import Any

import numpy as np

from wfstlm.io.openfst import (
    MAGIC,
    from_pynini,
    openfst,
    read_fst,
    to_pynini,
    without_arcs,
)
from wfstlm.io.streams import StrPath, open_input
from wfstlm.ngram.labels import model_file, symbols_for, words_by_label
from wfstlm.runtime.errors import WfstlmError, error_at, require
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import Array, FloatArray
from wfstlm_kernels.core.word_numbering import END, START, UNKNOWN
from wfstlm_kernels.fst.flat_fst import FlatFst
from wfstlm_kernels.ngram.backoff_lookup import LOG_ZERO

_MOST_WORD_ARCS = 2_000_000


def is_grammar(model: Any) -> bool:
    """Whether `model` is a pynini or pywrapfst FST, or names a file or `lang` folder with one."""
    if not isinstance(model, str | os.PathLike):
        return hasattr(model, "write_to_string")
    if not os.path.isfile(model := model_file(model)):  # noqa: PTH113 - A pipe is read only once.
        return False
    with open_input(model) as source:
        return source.head().startswith(MAGIC)


def read_grammar(grammar: Any, words: StrPath | None) -> tuple[FlatFst, Vocabulary, FloatArray]:
    """Read the input side of an FST as an acceptor of word labels with no cycle of epsilons.

    Labels are words if `words` or the FST has a symbol table. Otherwise they are the UTF-8 bytes of
    words separated by spaces, as in `pynini.accep`, or if they cannot be, words of the `words.txt`
    beside the file. The results are the acceptor, its vocabulary, and each word's cost without a
    history.
    """
    named = isinstance(grammar, str | os.PathLike)
    where = model_file(grammar) if named else "the grammar"
    fst = read_fst(where if named else grammar)
    table = fst.input_symbols() or fst.output_symbols()
    names = dict(table) if table else None
    fst.project("input").connect().set_input_symbols(None).set_output_symbols(None)
    beside = named and names is None and symbols_for(where, None)
    if words is not None or (beside and not _are_bytes(from_pynini(fst).arcs["ilabel"])):
        names = words_by_label(where, words)
    try:
        require(fst.num_states(), "it accepts nothing")
        if names is None:
            fst, names = _words_from_bytes(fst)
        return _relabelled(from_pynini(fst), names)
    except WfstlmError as error:
        raise error_at(where, str(error)) from None


def flat_word_costs(vocabulary: Vocabulary) -> FloatArray:
    """Return uniform word costs, for a graph that has no unigrams. `<unk>` costs nothing."""
    costs = np.full(len(vocabulary), np.log(len(vocabulary)), np.float32)
    costs[UNKNOWN] = 0
    return costs


def _relabelled(g: FlatFst, names: dict[int, str]) -> tuple[FlatFst, Vocabulary, FloatArray]:
    """Give G the labels of its vocabulary. `#0`, `<s>` and `</s>` become epsilon."""
    labels, inverse = np.unique(g.arcs["ilabel"], return_inverse=True)
    backs_off = any(label and names.get(label) == "#0" for label in labels.tolist())
    names = names | {0: "#0"}
    for label in labels.tolist():
        require(label in names, f"label {label} is not in its symbol table")
    words = [names[label] for label in labels.tolist()]
    vocabulary = Vocabulary(word for word in words if word != "#0")
    require(all(word.split() == [word] for word in words), "a symbol has a space in it")
    ids = vocabulary.encode(words, missing=-1)
    g.arcs["ilabel"] = g.arcs["olabel"] = np.where(np.isin(ids, (START, END)), 0, ids + 1)[inverse]
    word_cost = np.append(np.float32(0), flat_word_costs(vocabulary))
    if backs_off:  # It is an n-gram, and the state with the most arcs has the unigrams.
        state = np.diff(g.first_arc).argmax()
        unigrams = g.arcs[g.first_arc[state] : g.first_arc[state + 1]]
        word_cost[unigrams["olabel"]] = np.minimum(unigrams["cost"], -LOG_ZERO)
    pynini = openfst()
    if to_pynini(without_arcs(g, g.arcs["ilabel"] > 0)).properties(pynini.CYCLIC, True):
        g = from_pynini(to_pynini(g).rmepsilon())
    return g, vocabulary, word_cost[1:]


def _are_bytes(labels: Array) -> bool:
    return bool(((labels == 0) | ((labels >= ord(" ")) & (labels < 256))).all())


def _words_from_bytes(fst: Any) -> tuple[Any, dict[int, str]]:
    """Turn an acceptor of bytes into one of words, and return it with its symbol table.

    A word is any string from the start, or from a space, to the next space or the end.
    """
    pynini = openfst()
    advice = "give a symbol table with --words if its labels are words"
    g = from_pynini(fst.optimize())
    labels = g.arcs["ilabel"]
    require(_are_bytes(labels), f"its labels are not bytes; {advice}")
    letters = to_pynini(without_arcs(g, labels == ord(" ")))
    require(not letters.properties(pynini.CYCLIC, True), f"it has endless words; {advice}")
    result, end = pynini.Fst(), len(g.final)
    result.add_states(end + 1)
    result.set_start(g.start).set_final(end)
    ids, count = {b"": 0}, 0
    for root in {g.start, *g.arcs["target"][labels == ord(" ")].tolist()}:
        pending = [(root, b"", 0.0)]
        while pending:
            state, word, prefix_cost = pending.pop()
            exits = [(end, float(g.final[state]))] if g.final[state] < np.inf else []
            for byte, _, cost, target in g.arcs[
                g.first_arc[state] : g.first_arc[state + 1]
            ].tolist():
                if byte == ord(" "):
                    exits.append((target, cost))
                else:
                    pending.append((target, word + bytes([byte]), prefix_cost + cost))
            for target, cost in exits:
                label, count = ids.setdefault(word, len(ids)), count + 1
                result.add_arc(root, pynini.Arc(label, label, prefix_cost + cost, target))
            require(count <= _MOST_WORD_ARCS, f"it has over {_MOST_WORD_ARCS:,} word arcs")
    return result.optimize(), {label: word.decode(errors="replace") for word, label in ids.items()}
