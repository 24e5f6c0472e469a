"""H, C and their compositions as OpenFst files. Our own build composes them without making them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from wfstlm.graph.hmm_graph import HmmBuilder
from wfstlm.graph.phone_lexicon import unit_phones
from wfstlm.hmm.model import HmmModel
from wfstlm.io.openfst import arc_sources, from_arcs, make_arcs, write_fst, write_symbols
from wfstlm.ngram.acceptor import word_names
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import Array
from wfstlm_kernels.fst.compose_hcl import EXIT, LOOP, MARKS
from wfstlm_kernels.fst.flat_fst import FlatFst

Exports = dict[str, Callable[[Path], object]]


def hmm_exports(
    builder: HmmBuilder,
    vocabulary: Vocabulary,
    lexical: dict[str, FlatFst],
    whole: dict[str, FlatFst],
) -> Exports:
    """`lexical` has transducers that read units, and `whole` those that read marked transitions."""
    model = builder.model
    phones = np.array([0, *unit_phones(model, builder.lexicon.tokens)], np.int32)
    used = np.unique(
        phones[np.intersect1d(lexical["L.fst"].arcs["ilabel"], np.arange(len(phones)))]
    )
    used = used[used > 0]

    def write(path: Path, fst: FlatFst, ilabel: Callable[[Array], Array]) -> None:
        arcs = fst.arcs.copy()
        arcs["ilabel"] = ilabel(arcs["ilabel"])
        write_fst(path, from_arcs(fst.start, [(arc_sources(fst.first_arc), arcs)], fst.final))

    def phone(labels: Array) -> Array:
        return np.append(phones, 0).take(labels, mode="clip")

    return {
        "phones.txt": partial(write_symbols, names=model.phones[1:]),
        "words.txt": partial(write_symbols, names=word_names(vocabulary)),
        "H.fst": lambda path: write_fst(path, hmm_transducer(model, used)),
        "C.fst": lambda path: write_fst(path, context_transducer(model, used)),
        **{name: partial(write, fst=fst, ilabel=phone) for name, fst in lexical.items()},
        **{name: partial(write, fst=f, ilabel=lambda x: x // MARKS) for name, f in whole.items()},
    }


def context_transducer(model: HmmModel, phones: Array) -> FlatFst:
    """C, from HMMs plus 1 to `phones`. A phone's HMM is read as the next phone is written."""
    assert model.contexts is not None
    left, right, hmm, _ = model.contexts
    count, place = len(phones), np.arange(len(phones))
    end = 1 + hmm.shape[1] * count  # Between the start and this, a state is a class and a phone.
    parts = [(0, make_arcs(0, phones, 0, 1 + left[0] * count + place))]
    for before in np.union1d(left[phones], left[0]).tolist():
        source, own = 1 + before * count + place, hmm[phones, before] + 1
        onward = (1 + left[phones, None] * count + place).ravel()
        arcs = make_arcs(own[:, right[phones]].ravel(), np.tile(phones, count), 0, onward)
        parts += [(source.repeat(count), arcs), (source, make_arcs(own[:, right[0]], 0, 0, end))]
    final = np.full(end + 1, np.inf, np.float32)
    final[[0, end]] = 0
    return from_arcs(0, parts, final)


def hmm_transducer(model: HmmModel, phones: Array) -> FlatFst:
    """H, from transitions to the HMMs of `phones` plus 1. A state follows each transition."""
    assert model.contexts is not None
    own, settings = model.transitions, model.settings
    costs, loops = own.costs(settings.transition_scale, settings.self_loop_scale), own.loops()
    hmms = np.unique(model.contexts.hmm[phones])
    tied = model.contexts.states[hmms]
    sizes = np.where(tied >= 0, np.diff(own.first)[tied], 0).ravel()
    cell = np.arange(tied.size).repeat(sizes)  # an HMM's row times the width, plus the state
    step = own.first[tied.ravel()[cell]] + np.arange(len(cell)) - (sizes.cumsum() - sizes)[cell]
    cell, step = cell[own.target[step] != LOOP], step[own.target[step] != LOOP]
    row, after = cell // tied.shape[1], 1 + tied.size + np.arange(len(cell))
    onward = np.where(own.target[step] == EXIT, 0, 1 + row * tied.shape[1] + own.target[step])
    looped = loops[step] > 0
    parts = [
        (0, make_arcs(0, hmms + 1, 0, 1 + np.arange(len(hmms)) * tied.shape[1])),
        (1 + cell, make_arcs(step * (own.column[step] >= 0), 0, costs[step], after)),
        (after[looped], make_arcs(loops[step], 0, costs[loops[step]], after)[looped]),
        (after, make_arcs(0, 0, 0, onward)),
    ]
    final = np.full(after[-1] + 1, np.inf, np.float32)
    final[0] = 0
    return from_arcs(0, parts, final)
