"""Making a static HCLG small without changing what any path reads, writes or costs."""

import numpy as np

from wfstlm.io.openfst import arc_sources, from_arcs, from_pynini, make_arcs, openfst, to_pynini
from wfstlm_kernels.fst.compose_hcl import MARKS
from wfstlm_kernels.fst.flat_fst import FlatFst

_DELTA = 2.0**-14  # Costs are rounded to this, so that rounding errors keep no states apart.


def pushed_within_phones(fst: FlatFst, hmm_states: int) -> FlatFst:
    """Move costs and words back over the states that have only one way on.

    Once a phone's right context tells which word this is, the rest of the phone can then be shared.
    Nothing leaves the first arc of a word or an arc of a pause, so a label stays within its word.
    Each of the `hmm_states` rounds moves things by one arc, and is O(arcs).
    """
    source, arcs, states = arc_sources(fst.first_arc), fst.arcs.copy(), len(fst.final)
    onward = arcs["target"] != source
    plain = (np.bincount(source[onward], minlength=states) == 1) & np.isinf(fst.final)
    plain[fst.start] = False
    plain[source[(arcs["ilabel"] % MARKS > 0) | (arcs["ilabel"] == 0)]] = False
    leaving = np.flatnonzero(onward & plain[source])
    entering = np.flatnonzero(onward & plain[arcs["target"]])
    left, entered = source[leaving], arcs["target"][entering]
    for _ in range(hmm_states):
        for column in arcs["cost"], arcs["olabel"]:
            moving = np.zeros(states, column.dtype)
            moving[left] = column[leaving]
            if column.dtype.kind == "i":  # An arc has room for one word.
                moving[entered[column[entering] > 0]] = 0
            column[leaving] -= moving[left]
            column[entering] += moving[entered]
    return fst._replace(arcs=arcs)


def minimised(fst: FlatFst) -> FlatFst:
    """Merge the states that have the same future. Labels and costs stay on their arcs."""
    rounded = openfst().arcmap(to_pynini(fst), delta=_DELTA, map_type="quantize")
    encoder = openfst().EncodeMapper(encode_labels=True, encode_weights=True)
    return from_pynini(rounded.encode(encoder).minimize(allow_nondet=True).decode(encoder))


def with_shared_arcs(fst: FlatFst) -> FlatFst:
    """Keep one copy of the arcs of states that differ only in their self-loops and final costs.

    The copy leaves a new state, to which the others lead by arcs that read nothing, if that saves
    arcs. States are compared by a 64-bit hash of their arcs. O(arcs log arcs).
    """
    source, states = arc_sources(fst.first_arc), len(fst.final)
    onward = fst.arcs["target"] != source
    codes = np.zeros(len(source), np.uint64)
    for half in fst.arcs.view(np.uint64).reshape(-1, 2).T:
        codes ^= half
        for _ in range(2):
            codes *= np.uint64(0x9E3779B97F4A7C15)
            codes ^= codes >> np.uint64(32)
    hashes = np.diff(np.append(np.uint64(0), (codes * onward).cumsum())[fst.first_arc])
    _, first, group, members = np.unique(
        hashes, return_index=True, return_inverse=True, return_counts=True
    )
    arcs_each = np.bincount(source[onward], minlength=states)[first]
    shared = members * arcs_each > members + arcs_each
    new_state = (states + shared.cumsum() - 1)[group]
    moved = onward & shared[group][source]
    copied, sharing = moved & (first[group][source] == source), np.flatnonzero(shared[group])
    parts = [
        (source[~moved], fst.arcs[~moved]),
        (new_state[source[copied]], fst.arcs[copied]),
        (sharing, make_arcs(0, 0, 0, new_state[sharing])),
    ]
    return from_arcs(fst.start, parts, np.pad(fst.final, (0, shared.sum()), constant_values=np.inf))
