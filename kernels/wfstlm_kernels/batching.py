"""Many utterances in one call, so that threads seldom meet at the GIL."""

from wfstlm_kernels.histories import LatticeArrays, make_lattice
from wfstlm_kernels.jit import FloatArray, LongArray, kernel
from wfstlm_kernels.search import advance_or_finish
from wfstlm_kernels.tokens import Network, Work, begin


@kernel
def search_each(
    net: Network, work: Work, scores: FloatArray, first_frame: LongArray,
    lattice_beam: float, word_cost: FloatArray, unknown_penalty: float,
) -> list[LatticeArrays]:  # fmt: skip
    """The lattices of consecutive utterances, up to one that needs more room or has no end."""
    found = []
    for index in range(len(first_frame) - 1):
        frames = scores[first_frame[index] : first_frame[index + 1]]
        begin(net, work, lattice_beam)
        searched = advance_or_finish(net, work, frames, False) == len(frames)
        last = advance_or_finish(net, work, frames, True) if searched else 0
        if last <= 0 or work.status[0]["forced"]:
            break
        found.append(make_lattice(work.records, last, lattice_beam, word_cost, unknown_penalty))
    return found
