"""Many utterances in one call, so that threads seldom meet at the GIL."""

from wfstlm_kernels.core.jit import FloatArray, LongArray
from wfstlm_kernels.search.ctc_search import WHOLE_UTTERANCES, search_utterances
from wfstlm_kernels.search.lattice_records import LatticeArrays
from wfstlm_kernels.search.token_passing import Network, Work


def search_each(
    net: Network, work: Work, scores: FloatArray, first_frame: LongArray,
    lattice_beam: float, word_cost: FloatArray, unknown_penalty: float,
) -> list[LatticeArrays]:  # fmt: skip
    """The lattices of consecutive utterances, up to one that needs more room or has no end."""
    lattices = (float(lattice_beam), word_cost, float(unknown_penalty))
    return search_utterances(net, work, scores, WHOLE_UTTERANCES, first_frame, *lattices)[1]
