"""Kaldi's two costs: that of the graph, which we hold as `lm`, and the unscaled acoustic cost."""

from dataclasses import replace

from wfstlm import defaults
from wfstlm.lattice.lattice import Lattice, weighted_costs
from wfstlm.lattice.weights import Weights
from wfstlm_kernels.lattice.shortest_path import NO_WORD

KALDI_WEIGHTS = Weights(lm_weight=1 / defaults.KALDI_GMM["acoustic_scale"], word_bonus=0.0)
KALDI_FRAME = defaults.KALDI_GMM["frame_seconds"]

_LEAST_WEIGHT = 1e-3


def with_kaldi_costs(lattice: Lattice) -> Lattice:
    """Return a copy with only `lm` and `acoustic` costs, and weights that rank its paths as before.

    `lm` keeps its scale, so that another model can still replace it. A Kaldi model's acoustic costs
    get their own scale back, and the other costs join `lm`, as in Kaldi's graphs.
    """
    if lattice.alignments is None:
        return scaled_to_kaldi_weights(lattice)
    arcs, weights, scale = lattice.arcs.copy(), lattice.weights, lattice.alignments.acoustic_scale
    unit = weights.lm_weight if weights.lm_weight >= _LEAST_WEIGHT else 1.0
    rest = arcs["graph"] - weights.word_bonus * (arcs["word"] != NO_WORD)
    arcs["lm"], arcs["graph"] = arcs["lm"] * (weights.lm_weight / unit) + rest / unit, 0
    arcs["acoustic"] /= scale
    return replace(lattice, arcs=arcs, weights=Weights(min(unit / scale, 1e4), word_bonus=0.0))


def scaled_to_kaldi_weights(lattice: Lattice) -> Lattice:
    """Rescale the costs so that the paths rank under KALDI_WEIGHTS as they did before.

    `lm` stays as it is. Everything else is scaled to suit and counts as acoustic. If the LM has no
    weight to scale by, it goes there too.
    """
    arcs, weights = lattice.arcs.copy(), lattice.weights
    if weights.lm_weight >= _LEAST_WEIGHT:
        rest = weighted_costs(lattice, replace(weights, lm_weight=0.0))
        arcs["acoustic"] = rest * (KALDI_WEIGHTS.lm_weight / weights.lm_weight)
    else:
        arcs["acoustic"], arcs["lm"] = weighted_costs(lattice) * KALDI_WEIGHTS.lm_weight, 0
    arcs["graph"] = 0
    return replace(lattice, arcs=arcs, weights=KALDI_WEIGHTS)
