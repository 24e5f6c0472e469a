"""The prefix tree of an HMM graph's pronunciations, on which the search looks ahead in its LM."""

import numpy as np

from wfstlm.hmm.model import HmmModel
from wfstlm.io.openfst import arc_sources
from wfstlm_kernels.core.jit import FloatArray, IntArray
from wfstlm_kernels.fst.compose_hcl import LOOP
from wfstlm_kernels.fst.flat_fst import FlatFst
from wfstlm_kernels.fst.lm_lookahead import lookahead_costs
from wfstlm_kernels.search.ngram_lookahead import PrefixTree, prefix_nodes, sums_below
from wfstlm_kernels.search.token_buffers import NONE

_NOTHING = np.zeros(0, np.int32)
NO_TREE = PrefixTree(_NOTHING, _NOTHING, np.zeros(0, np.float32), _NOTHING, _NOTHING)


def prefix_tree(
    hcl: FlatFst, model: HmmModel, word_cost: FloatArray, word_id: IntArray, lm_words: int
) -> PrefixTree:
    """Return the tree of `hcl`, whose words have these unigram costs and ids in the n-gram."""
    node, parent, leaf = prefix_nodes(hcl, _phones_begun(model))
    node, (writing,) = np.maximum(node, 0), np.nonzero(leaf)
    pairs = np.unique((hcl.arcs["olabel"][writing].astype(np.int64) - 1) << 32 | leaf[writing])
    words, leaves = pairs >> 32, pairs.astype(np.int32)
    unigram = sums_below(parent, np.bincount(leaves, np.exp(-word_cost[words]), len(parent)))
    # Where two prefixes share a state, the tree has its words under only one of them.
    likeliest = np.exp(-lookahead_costs(hcl, np.append(np.float32(0), word_cost)))
    np.maximum.at(unigram, node, likeliest)
    order, target = np.argsort(word_id[words], kind="stable"), node[hcl.arcs["target"]]
    first_leaf = np.searchsorted(word_id[words][order], np.arange(lm_words + 1)).astype(np.int32)
    arc_node = np.where(target == node[arc_sources(hcl.first_arc)], np.int32(NONE), target)
    return PrefixTree(arc_node, parent, unigram, first_leaf, leaves[order])


def _phones_begun(model: HmmModel) -> IntArray:
    """Return the phone that each transition begins, or NONE."""
    transitions, contexts = model.transitions, model.contexts
    phone = transitions.phone
    if contexts is not None and not phone.any():
        # Sphinx shares a state among a phone's word positions, which are one class as a context.
        of_state = np.zeros(len(transitions.first), np.int32)
        of_state[contexts.states[contexts.hmm[1:], 0]] = contexts.left[1:, None, None]
        phone = of_state[transitions.tied_state]
    begins = (transitions.source == 0) & (transitions.target != LOOP) & (transitions.column >= 0)
    return np.where(begins, phone, NONE).astype(np.int32)
