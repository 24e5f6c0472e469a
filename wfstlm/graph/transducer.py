"""L, the transducer from units to words.

Its input labels are the units plus 1, then `#0`, `#1` and so on. State 0 lies between words.
"""

from collections import Counter

import numpy as np

from wfstlm.graph.lexicon import Entries, unit_array
from wfstlm.io.openfst import arc_sources, from_arcs, from_pynini, make_arcs, openfst, to_pynini
from wfstlm_kernels.fst.flat_fst import GAP, FlatFst

_FEW = 100  # Optimising so few entries saves less time than importing OpenFst takes.


def _disambiguated(entries: Entries, units: int) -> list[str]:
    """Add `#k` to each pronunciation that equals another or begins one."""
    plain, seen = entries.pronunciations, Counter[str]()
    marked = []
    for pronunciation, following in zip(plain, [*plain[1:], ""], strict=True):
        if following.startswith(pronunciation) or pronunciation in seen:
            seen[pronunciation] += 1
            pronunciation += chr(units + seen[pronunciation])
        marked.append(pronunciation)
    return marked


def _one_word(entries: Entries, units: int) -> FlatFst:
    """Build a chain for each entry, from state 0 to the last. Its first arc writes the word."""
    marked = _disambiguated(entries, units)
    ilabel, lengths = unit_array(marked) + 1, np.fromiter(map(len, marked), np.int64)
    last = np.cumsum(lengths) - 1
    first, inner = last + 1 - lengths, np.ones(len(ilabel), bool)
    inner[last] = False
    target = np.cumsum(inner)
    source, sink = np.roll(target, 1), target[-1] + 1
    source[first], target[last] = 0, sink
    arcs = make_arcs(ilabel, 0, 0, target)
    arcs["olabel"][first], arcs["cost"][first] = entries.label, entries.cost
    final = np.full(sink + 1, np.inf, np.float32)
    final[sink] = 0
    return from_arcs(0, [(source, arcs)], final)


def _optimised(fst: FlatFst) -> FlatFst:
    """Determinise and minimise the transducer of single words.

    Determinising moves each word's label to the arc where the word becomes certain. Labels are
    encoded for minimising, so that they stay there.
    """
    pynini = openfst()
    tree = pynini.determinize(to_pynini(fst), delta=1e-6)
    labels = pynini.EncodeMapper(encode_labels=True)
    return from_pynini(tree.encode(labels).minimize(delta=1e-6).decode(labels).topsort())


def lexicon_transducer(entries: Entries, units: int) -> FlatFst:
    """Build L, which reads any sequence of the entries, with any number of gaps between them.

    Every arc leads to a higher state or to state 0.
    """
    fst = _one_word(entries, units)
    fst = _optimised(fst) if len(entries.label) > _FEW else fst
    sink = len(fst.final) - 1
    fst.arcs["target"][fst.arcs["target"] == sink] = 0
    closed = FlatFst(0, fst.first_arc[: sink + 1], fst.arcs, np.roll(fst.final, 1)[:sink])
    return with_loop(closed, GAP + 1, 0)


def with_loop(fst: FlatFst, ilabel: int, olabel: int) -> FlatFst:
    """Return L with one more arc from state 0 to itself."""
    parts = [(arc_sources(fst.first_arc), fst.arcs), (0, make_arcs(ilabel, olabel, 0, 0))]
    return from_arcs(0, parts, fst.final)


def without_disambiguation(fst: FlatFst, units: int) -> FlatFst:
    """Return L with epsilon in place of its disambiguation symbols."""
    arcs = fst.arcs.copy()
    arcs["ilabel"][arcs["ilabel"] > units] = 0
    return from_arcs(0, [(arc_sources(fst.first_arc), arcs)], fst.final)


def lexicon_union(fst: FlatFst, other: FlatFst) -> FlatFst:
    """Return the union of two lexicon transducers, which share state 0 in the result."""
    shift = len(fst.final) - 1
    source, arcs = arc_sources(other.first_arc), other.arcs.copy()
    source[source > 0] += shift
    arcs["target"][arcs["target"] > 0] += shift
    parts = [(arc_sources(fst.first_arc), fst.arcs), (source, arcs)]
    return from_arcs(0, parts, np.concatenate([fst.final, other.final[1:]]))
