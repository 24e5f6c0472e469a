"""An n-gram with relevance models of the documents that a query retrieves, and its file."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from wfstlm.io.container import Container
from wfstlm.lm.capabilities import (
    Adaptable,
)
from wfstlm.lm.protocol import LanguageModel, Query
from wfstlm.lm.storage import (
    Stored,
)
from wfstlm.models.interpolated.model import Interpolated, Range
from wfstlm.models.relevance.experts import DocumentExperts, TopicExperts
from wfstlm.models.relevance.retrieval import DocumentIndex, stored_document_index
from wfstlm.models.topics.estimation import stored_topic_words
from wfstlm.ngram.model import NgramModel
from wfstlm.runtime.errors import require
from wfstlm_kernels.core.jit import FloatArray


class RelevanceModel(Interpolated, Adaptable):
    """RM, P-RM and T-RM in any shares. Get one from `train_relevance` or `load`."""

    file_kind, file_version = "relevance", 1
    _ranges: ClassVar = {
        "weight": Range(0.0, 0.99, (0.03, 0.1, 0.3)),
        "retrieve": Range(1, 1024, (16, 64, 256)),
        "window": Range(2, 64, (2, 3, 5)),
        "pair_weight": Range(0.0, 0.99),
        "rm": Range(0.0, 100.0),
        "prm": Range(0.0, 100.0),
        "trm": Range(0.0, 100.0),
        "hypotheses": Range(1, 1000),
    }

    def __init__(
        self,
        ngram: NgramModel,
        settings: Mapping[str, float],
        library: DocumentIndex,
        topics: FloatArray,
        shares: FloatArray,
    ) -> None:
        """`topics` is words x topics and `shares` documents x topics; there may be no topics."""
        self._library, self._topics, self._shares = library, topics, shares
        super().__init__(ngram, settings)

    @classmethod
    def checked_settings(cls, settings: Mapping[str, Any]) -> dict[str, float]:
        checked = super().checked_settings(settings)
        require(
            checked["rm"] or checked["prm"] or checked["trm"],
            "one of rm, prm and trm must be above 0",
        )
        return checked

    def _set(self, settings: Mapping[str, float]) -> None:
        super()._set(settings)
        require(
            self._topics.size or not self.settings["trm"],
            "T-RM needs topics, and this model has none; train it with --topics N",
        )

    def setting_choices(self) -> Mapping[str, Sequence[float]]:
        return {**super().setting_choices(), **({} if self.settings["prm"] else {"window": ()})}

    def adapted(self, query: Query) -> LanguageModel:
        library, settings = self._library, self.settings
        documents = library.search(query, int(settings["retrieve"]))
        if not len(documents):
            return self.ngram
        parts: list[tuple[float, LanguageModel]] = []
        if settings["rm"] or settings["prm"]:
            given = library.collection, library.fetch(documents), library.smoothing
            for share, window in (settings["rm"], 1), (settings["prm"], int(settings["window"])):
                if share:
                    parts.append((share, DocumentExperts(*given, window, settings["pair_weight"])))
        if settings["trm"]:
            prior = self._shares[documents].sum(axis=0, dtype=np.float64)
            experts = TopicExperts(library.collection, self._topics, prior / prior.sum())
            parts.append((settings["trm"], experts))
        return self._beside(parts)

    def description(self) -> dict[str, object]:
        return {
            "documents": len(self._shares),
            "tokens": len(self._library.tokens),
            "topics": self._topics.shape[1],
            "smoothing": self._library.smoothing,
            **super().description(),
        }

    def stored(self) -> Stored:
        arrays = {**self._library.arrays(), "topics": self._topics, "shares": self._shares}
        return self._stored_with({"smoothing": self._library.smoothing}, arrays)

    def __repr__(self) -> str:
        return f"<Relevance model of {len(self._shares):,} documents, with {self.ngram!r}>"


def stored_relevance(stored: Container) -> RelevanceModel:
    ngram, settings = RelevanceModel.stored_parts(stored)
    library = stored_document_index(stored, ngram.vocabulary)
    topics = stored_topic_words(stored, len(ngram.vocabulary))
    shares = stored.array("shares", np.float32, 2)
    stored.check(
        shares.shape == (library.postings.units, topics.shape[1])
        and ((shares > 0) & (shares <= 1)).all()
        and (topics.size or not settings["trm"]),
        "bad shares of topics",
    )
    return RelevanceModel(ngram, settings, library, topics, shares)
