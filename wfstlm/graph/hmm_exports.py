"""Exporting H, C and their compositions as OpenFst files, for other tools.

Our own build composes H and C with the lexicon without ever making them.
"""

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
    unit_fsts: dict[str, FlatFst],
    transition_fsts: dict[str, FlatFst],
) -> Exports:
    """Return the writers of an HMM graph's OpenFst files and symbol tables, by file name.

    `unit_fsts` read units, and are written with phones. `transition_fsts` read marked transitions,
    and are written with Kaldi's transition ids.
    """
    model = builder.model
    phones = np.array([0, *unit_phones(model, builder.lexicon.tokens)], np.int32)
    used = np.unique(
        phones[np.intersect1d(unit_fsts["L.fst"].arcs["ilabel"], np.arange(len(phones)))]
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
        **{name: partial(write, fst=fst, ilabel=phone) for name, fst in unit_fsts.items()},
        **{
            name: partial(write, fst=f, ilabel=lambda x: x // MARKS)
            for name, f in transition_fsts.items()
        },
    }


def context_transducer(model: HmmModel, phones: Array) -> FlatFst:
    """Build C, which reads HMMs plus 1 and writes `phones`.

    A phone's HMM depends on the next phone, so it is read as that phone is written.
    """
    assert model.contexts is not None
    left, right, hmm, _ = model.contexts
    count, index = len(phones), np.arange(len(phones))
    end = 1 + hmm.shape[1] * count  # Between the start and this, a state is a class and a phone.
    parts = [(0, make_arcs(0, phones, 0, 1 + left[0] * count + index))]
    for before in np.union1d(left[phones], left[0]).tolist():
        source, hmm_labels = 1 + before * count + index, hmm[phones, before] + 1
        onward = (1 + left[phones, None] * count + index).ravel()
        arcs = make_arcs(hmm_labels[:, right[phones]].ravel(), np.tile(phones, count), 0, onward)
        parts += [
            (source.repeat(count), arcs),
            (source, make_arcs(hmm_labels[:, right[0]], 0, 0, end)),
        ]
    final = np.full(end + 1, np.inf, np.float32)
    final[[0, end]] = 0
    return from_arcs(0, parts, final)


def hmm_transducer(model: HmmModel, phones: Array) -> FlatFst:
    """Build H, which reads transitions and writes the HMMs of `phones` plus 1.

    Each transition leads to a state of its own, which carries the self-loop, as in Kaldi.
    """
    assert model.contexts is not None
    transitions, settings = model.transitions, model.settings
    costs, loops = (
        transitions.costs(settings.transition_scale, settings.self_loop_scale),
        transitions.loops(),
    )
    hmms = np.unique(model.contexts.hmm[phones])
    tied = model.contexts.states[hmms]
    sizes = np.where(tied >= 0, np.diff(transitions.first)[tied], 0).ravel()
    hmm_state = np.arange(tied.size).repeat(sizes)  # an index into the flattened `tied`
    transition = (
        transitions.first[tied.ravel()[hmm_state]]
        + np.arange(len(hmm_state))
        - (sizes.cumsum() - sizes)[hmm_state]
    )
    hmm_state, transition = (
        hmm_state[transitions.target[transition] != LOOP],
        transition[transitions.target[transition] != LOOP],
    )
    row, after = hmm_state // tied.shape[1], 1 + tied.size + np.arange(len(hmm_state))
    onward = np.where(
        transitions.target[transition] == EXIT,
        0,
        1 + row * tied.shape[1] + transitions.target[transition],
    )
    looped = loops[transition] > 0
    parts = [
        (0, make_arcs(0, hmms + 1, 0, 1 + np.arange(len(hmms)) * tied.shape[1])),
        (
            1 + hmm_state,
            make_arcs(
                transition * (transitions.column[transition] >= 0), 0, costs[transition], after
            ),
        ),
        (after[looped], make_arcs(loops[transition], 0, costs[loops[transition]], after)[looped]),
        (after, make_arcs(0, 0, 0, onward)),
    ]
    final = np.full(after[-1] + 1, np.inf, np.float32)
    final[0] = 0
    return from_arcs(0, parts, final)
