"""HCL and HCLG: an HMM model composed with a lexicon, and perhaps a whole G."""

from collections.abc import Sequence
from dataclasses import replace
from math import log

import numpy as np

from wfstlm.graph.lexicon import Entries, Lexicon
from wfstlm.graph.phone_lexicon import NOISE, unit_pauses, unit_phones
from wfstlm.graph.static import compose_static
from wfstlm.graph.transducer import lexicon_transducer, without_disambiguation
from wfstlm.hmm.model import HmmModel
from wfstlm.io.openfst import arc_sources, from_arcs, make_arcs, without_arcs
from wfstlm.runtime.errors import require
from wfstlm_kernels.core.jit import HashArray
from wfstlm_kernels.fst.compose_hcl import Phones, expand_phones
from wfstlm_kernels.fst.flat_fst import GAP, FlatFst

_MOST_STATES = 1 << 27


class HmmBuilder:
    """Builds L, LG, HCL and HCLG for an HMM model and a lexicon.

    In each method, the words have the labels below `labels`, and noises have the label `labels`.
    """

    def __init__(self, model: HmmModel, lexicon: Lexicon) -> None:
        self.model, self.lexicon, self._phones = model, lexicon, _phone_tables(model, lexicon)

    def entries(self, words: Sequence[tuple[int, str]], labels: int) -> Entries:
        """Return the lexicon's entries for the words, and for noises if they are allowed."""
        noisy = self.model.settings.noise_probability > 0
        return self.lexicon.entries([*words, *[(labels, NOISE)] * noisy])

    def lexicon_fst(self, entries: Entries, labels: int) -> FlatFst:
        """Build L, with the disambiguation symbols that tell homophones apart."""
        weighted = replace(
            entries, cost=entries.cost + self._noise_cost() * (entries.label == labels)
        )
        return self._with_pauses(
            lexicon_transducer(weighted, len(self.lexicon.tokens.units)), labels
        )

    def hcl(self, lexicon_fst: FlatFst) -> FlatFst:
        """Build HCL from the result of `lexicon_fst`."""
        return self.expanded(without_disambiguation(lexicon_fst, len(self.lexicon.tokens.units)), 1)

    def lg(self, g: FlatFst, entries: Entries, labels: int) -> FlatFst:
        """Build LG, with a loop for noises at each state of G."""
        loops = np.arange(len(g.final) * (labels in entries.label))
        noises = make_arcs(np.full(len(loops), labels), labels, self._noise_cost(), loops)
        g = from_arcs(g.start, [(arc_sources(g.first_arc), g.arcs), (loops, noises)], g.final)
        return self._with_pauses(compose_static(g, entries, labels + 1, False), labels)

    def expanded(self, fst: FlatFst, boundaries: int) -> FlatFst:
        """Build H o C o `fst`, whose states below `boundaries` lie between words."""
        capacity = 1 << (8 * len(fst.arcs)).bit_length()
        while not len((found := expand_phones(fst, boundaries, self._phones, capacity))[0]):
            require(
                capacity < _MOST_STATES, "the graph is too large; prune the model or omit --static"
            )
            capacity *= 2
        return FlatFst(0, *found)

    def _noise_cost(self) -> np.float32:
        return np.float32(-log(self.model.settings.noise_probability or 1))

    def _with_pauses(self, fst: FlatFst, noise: int) -> FlatFst:
        """Add the costs of a silence, or none, before each word, and make noises write nothing."""
        arcs, probability = fst.arcs, self.model.settings.silence_probability
        arcs["olabel"][arcs["olabel"] == noise] = 0
        if not probability:
            return without_arcs(fst, arcs["ilabel"] == GAP + 1)
        arcs["cost"][arcs["olabel"] > 0] -= log(1 - probability)
        arcs["cost"][arcs["ilabel"] == GAP + 1] = max(log((1 - probability) / probability), 0)
        return fst


def _phone_tables(model: HmmModel, lexicon: Lexicon) -> Phones:
    contexts, transitions, settings = model.contexts, model.transitions, model.settings
    assert contexts is not None
    phone = np.array(unit_phones(model, lexicon.tokens))
    return Phones(
        left=contexts.left[phone],
        right=contexts.right[phone],
        pause=np.array(unit_pauses(lexicon.tokens)),
        hmm=contexts.hmm[phone],
        start=int(contexts.left[0]),
        edge=int(contexts.right[0]),
        states=contexts.states,
        future=_future_hashes(model),
        first=transitions.first,
        target=transitions.target,
        column=transitions.column,
        loop=transitions.loops(),
        cost=transitions.costs(settings.transition_scale, settings.self_loop_scale),
    )


def _future_hashes(model: HmmModel) -> HashArray:
    """Hash the tied states that can be reached from each state of each HMM.

    An HMM with a backward transition can reach all its states, and any other only the later ones.
    States with equal hashes can be shared in the graph.
    """
    assert model.contexts is not None
    transitions, states = model.transitions, model.contexts.states
    returns = np.zeros(len(transitions.first), bool)
    returns[
        transitions.tied_state[
            (transitions.target >= 0) & (transitions.target < transitions.source)
        ]
    ] = True
    codes = np.random.default_rng(0).integers(0, 2**64, len(transitions.first), np.uint64)[states]
    later = codes[:, ::-1].cumsum(axis=1)[:, ::-1]
    return np.ascontiguousarray(
        np.where(returns[states].any(axis=1, keepdims=True), later[:, :1], later)
    )
