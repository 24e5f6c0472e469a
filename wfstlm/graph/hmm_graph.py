"""HCL and HCLG: an HMM model composed with a lexicon, and perhaps a whole G."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import log

import numpy as np

from wfstlm.graph.lexicon import Entries, Lexicon
from wfstlm.graph.phone_lexicon import NOISE, unit_pauses, unit_phones
from wfstlm.graph.shrinking import minimised, pushed_within_phones, with_shared_arcs
from wfstlm.graph.static import compose_static
from wfstlm.graph.transducer import lexicon_transducer, without_disambiguation
from wfstlm.hmm.model import HmmModel
from wfstlm.io.openfst import arc_sources, from_arcs, make_arcs, without_arcs
from wfstlm.runtime.errors import require
from wfstlm_kernels.core.jit import FloatArray, HashArray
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
            lexicon_transducer(weighted, len(self.lexicon.tokens.units)), 1, labels, push=False
        )

    def hcl(self, lexicon_fst: FlatFst) -> FlatFst:
        """Build HCL from the result of `lexicon_fst`."""
        plain = without_disambiguation(lexicon_fst, len(self.lexicon.tokens.units))
        return self.expanded(plain, 1, early=False)

    def lg(self, g: FlatFst, entries: Entries, labels: int) -> FlatFst:
        """Build LG, with a loop for noises at each state of G."""
        loops = np.arange(len(g.final) * (labels in entries.label))
        noises = make_arcs(np.full(len(loops), labels), labels, self._noise_cost(), loops)
        g = from_arcs(g.start, [(arc_sources(g.first_arc), g.arcs), (loops, noises)], g.final)
        lg = compose_static(g, entries, labels + 1, False, log_semiring=True)
        return self._with_pauses(lg, len(g.final), labels, push=True)

    def hclg(self, lg: FlatFst, g_states: int) -> FlatFst:
        """Build the minimised HCLG from the result of `lg`."""
        fst = pushed_within_phones(self.expanded(lg, g_states), self._phones.states.shape[1])
        return with_shared_arcs(minimised(fst))

    def expanded(self, fst: FlatFst, g_states: int, early: bool = True) -> FlatFst:
        """Build H o C o `fst`, which is LG for a G of `g_states` states, or L if that is 1.

        With `early`, a back-off or a homophone's label comes within the last phone of a word.
        """
        pushed = np.zeros(len(fst.final), np.float32)
        if early:
            branching = arc_sources(fst.first_arc)[fst.arcs["ilabel"] == 0]
            pushed[branching] = _direct_costs(fst)[branching]
        expand = partial(expand_phones, fst, 2 * g_states, self._phones, early, pushed)
        capacity = 1 << (8 * len(fst.arcs)).bit_length()
        while not len((found := expand(capacity))[0]):
            require(
                capacity < _MOST_STATES, "the graph is too large; prune the model or omit --static"
            )
            capacity *= 2
        return FlatFst(0, *found)

    def _noise_cost(self) -> np.float32:
        return np.float32(-log(self.model.settings.noise_probability or 1))

    def _with_pauses(self, fst: FlatFst, boundaries: int, noise: int, push: bool) -> FlatFst:
        """Allow at most one silence before each word and at the end, and make noises write nothing.

        Each of the first `boundaries` states, which lie between words, gets a copy that only a
        silence leads to. The copy has no silence and no back-off, which comes before the silence.
        With `push` the silence pays the total cost of the words after it, so that states of G with
        the same words can share it. Every path costs one absence of silence less than in Kaldi,
        which leaves L with no final costs.
        """
        probability = self.model.settings.silence_probability
        fst = without_arcs(fst, fst.arcs["ilabel"] == GAP + 1)
        source, arcs = arc_sources(fst.first_arc), fst.arcs
        no_silence = np.float32(-log(1 - probability))
        ahead = _direct_costs(fst)[:boundaries] if push else np.full(boundaries, -no_silence)
        arcs["olabel"][arcs["olabel"] == noise] = 0
        arcs["target"][arcs["target"] >= boundaries] += boundaries
        starts = (source < boundaries) & (arcs["ilabel"] > 0)
        copies, ends = arcs[starts], fst.final[:boundaries]
        copies["cost"] -= ahead[source[starts]]
        arcs["cost"][starts] += no_silence
        parts = [
            (source + boundaries * (source >= boundaries), arcs),
            (source[starts] + boundaries, copies),
        ]
        if probability:
            states = np.union1d(source[starts], np.flatnonzero(np.isfinite(ends)))
            costs = ahead[states] - log(probability)
            parts.append((states, make_arcs(GAP + 1, 0, costs, states + boundaries)))
        final = np.concatenate([ends, ends - no_silence - ahead, fst.final[boundaries:]])
        return from_arcs(fst.start, parts, final.astype(np.float32))


def _direct_costs(fst: FlatFst) -> FloatArray:
    """Sum, in the log semiring, each state's final cost and its arcs that read something.

    A state with neither gets 0.
    """
    total, reading = -fst.final.astype(np.float64), fst.arcs["ilabel"] > 0
    np.logaddexp.at(total, arc_sources(fst.first_arc)[reading], -fst.arcs["cost"][reading])
    return np.where(np.isfinite(total), -total, 0).astype(np.float32)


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
