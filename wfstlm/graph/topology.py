"""T, the CTC topology, as a transducer for other decoders. Ours applies it on the fly."""

from pathlib import Path

import numpy as np

from wfstlm.graph.tokens import TokenSet
from wfstlm.io.openfst import from_arcs, make_arcs, to_pynini
from wfstlm_kernels.fst.flat_fst import GAP, FlatFst


def ctc_topology(tokens: TokenSet) -> FlatFst:
    """Build T, which reads tokens plus 1 and writes units plus 1.

    State t means that the last frame was token t. The last gap of an utterance may be missing.
    O(tokens squared).
    """
    width, blank = len(tokens.names), tokens.blank
    usable = np.array([t for t, label in enumerate(tokens.labels) if label or t == blank])
    end = states = width
    parts = [(usable, make_arcs(usable + 1, 0, 0, usable))]
    for token in usable.tolist():
        first, *rest = tokens.labels[token] or [-1]
        target = token
        for unit in reversed(rest):
            states += 1
            parts.append((np.array([states]), make_arcs(0, unit + 1, 0, target)))
            target = states
        others = usable[usable != token]
        parts.append((others, make_arcs(np.full(len(others), token + 1), first + 1, 0, target)))
    if tokens.has_gap:
        parts.append((usable, make_arcs(0, GAP + 1, 0, np.full(len(usable), end))))
    final = np.full(states + 1, np.inf, np.float32)
    final[usable] = final[end] = 0
    return from_arcs(blank, parts, final)


def write_with_topology(path: Path, topology: FlatFst, lg: FlatFst) -> None:
    """Write T o LG. It is large, so it goes to the file with no copy in between."""
    left = to_pynini(topology).arcsort("olabel")
    import pywrapfst  # It comes with pynini, and has the compact const FST that pynini lacks.

    right = pywrapfst.convert(to_pynini(lg), "const")
    pywrapfst.compose(left, right, connect=False).arcsort("ilabel").write(str(path))
