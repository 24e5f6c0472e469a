"""What a decoder for a CTC or an HMM model makes of its arguments."""

from dataclasses import dataclass, replace

from wfstlm import defaults
from wfstlm.decode.ctc.space import ctc_space
from wfstlm.decode.hmm.space import hmm_space
from wfstlm.decode.hotwords import hotword_boosts, written_hotwords
from wfstlm.decode.search import Search, weighted_search
from wfstlm.decode.search_space import SearchSpace
from wfstlm.decode.settings import SearchSettings
from wfstlm.graph.graph import Graph, data_of, stored_written_forms, word_table
from wfstlm.graph.search_models import search_model
from wfstlm.lattice.weights import Weights
from wfstlm.lm.protocol import LanguageModel
from wfstlm.runtime.errors import require
from wfstlm.text.documents import read_documents


@dataclass(frozen=True, eq=False)
class FrameSetup:
    """All of a frame-synchronous search."""

    settings: SearchSettings  # Its files have been read, so that it can go to another machine.
    phrases: dict[str, float]  # The hotwords as they were written, with their boosts.
    model: LanguageModel | None  # It is set if the LM adapts to each utterance.
    search: Search
    has_lm_weight: bool = False  # The LM weight was given or tuned, and is not a default.

    @property
    def weights(self) -> Weights:
        return self.search.weights

    @property
    def beam(self) -> float:
        return self.search.space.beam(self.settings, self.weights)

    def with_weights(self, weights: Weights, has_lm_weight: bool = True) -> "FrameSetup":
        search = weighted_search(self.search.space, self.settings, weights)
        return replace(self, search=search, has_lm_weight=has_lm_weight)


def frame_setup(graph: Graph, settings: SearchSettings) -> FrameSetup:
    """Read the files that `settings` names, and return the search with its usual weights."""
    data, lm = data_of(graph), settings.lm
    boost = defaults.HOTWORD_BOOST if settings.hotword_boost is None else settings.hotword_boost
    require(data.hmm or settings.acoustic_scale is None, "--acoustic-scale is for HMM graphs")
    require(
        lm is None or data.lm is not None,
        "a static graph has its language model built in; build it without --static to use --lm",
    )
    ngram, model = (None, data.model) if lm is None else search_model(lm)
    phrases = written_hotwords(settings.hotwords, boost, data.lexicon)
    forms = stored_written_forms(graph) if phrases else None
    boosts = hotword_boosts(phrases, boost, data.lexicon, None if forms is None else forms.language)
    documents = read_documents(settings.documents)
    loaded = ngram and (model or ngram)
    settings = replace(settings, lm=loaded, hotwords=phrases, documents=documents)
    space: SearchSpace
    if data.hmm is None:
        space = ctc_space(data, ngram or data.lm, boosts, settings)
    else:
        space = hmm_space(data, data.hmm, ngram or data.lm, boosts, settings, word_table(graph))
    search = weighted_search(space, settings, Weights(space.usual["lm_weight"]))
    return FrameSetup(settings, phrases, model, search)
