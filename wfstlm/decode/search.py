"""A search space with its beams and weights set, which all the utterances of a decoder share."""

from dataclasses import dataclass, field, replace
from typing import Any

from wfstlm.decode.buffers import new_buffers
from wfstlm.decode.search_space import SearchGraph, SearchSpace
from wfstlm.decode.settings import SearchSettings, check_first_pass
from wfstlm.lattice.weights import Weights
from wfstlm_kernels.search.token_buffers import TokenBuffers

_NO_LIMIT = 1 << 40  # A larger `max_active` changes nothing, and may not fit the kernel's integer.


@dataclass(frozen=True, eq=False)
class Search:
    """A search that is ready to run. Threads may share it, unless its LM has a topic."""

    space: SearchSpace
    graph: SearchGraph  # It is that of `space`, with all settings filled in.
    weights: Weights
    idle: list[TokenBuffers] = field(default_factory=list)  # Finished utterances leave these.

    def take_buffers(self) -> TokenBuffers:
        """Return arrays for one utterance. The caller puts them in `idle` when it is done."""
        try:
            return self.idle.pop()
        except IndexError:
            return new_buffers(self.space)

    def with_graph(self, **parts: Any) -> "Search":
        """Return a copy in whose graph the named parts are replaced."""
        return replace(self, graph=self.graph._replace(**parts))

    def with_settings(self, **values: Any) -> "Search":
        """Return a copy in which the named fields of the kernel's settings are replaced."""
        settings = self.graph.settings.copy()
        for name, value in values.items():
            settings[name] = value
        return self.with_graph(settings=settings)

    def for_lattices(self) -> "Search":
        """Return the search without the pruning that is only for speed, and loses alternatives."""
        return self.with_settings(**self.space.lattice_settings(self.graph.settings[0]))


def weighted_search(space: SearchSpace, settings: SearchSettings, weights: Weights) -> Search:
    """Return the search of `space` under these settings and weights. No large array is copied."""
    check_first_pass(weights)
    values = {
        "beam": space.beam(settings, weights),
        "max_active": min(settings.max_active or space.usual["max_active"], _NO_LIMIT),
        "lm_weight": weights.lm_weight,
        "word_bonus": weights.word_bonus,
    }
    search = Search(space, space.graph, weights)
    return search.with_settings(**values | space.kernel_settings(settings, weights))
