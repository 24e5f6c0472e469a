"""The model that is biased toward each utterance, and its file."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from wfstlm.io.container import Container
from wfstlm.io.lines import tidy
from wfstlm.lm.capabilities import (
    Adaptable,
    MixesSecondNgram,
    Tunable,
)
from wfstlm.lm.mixture import Mixture
from wfstlm.lm.protocol import LanguageModel, Query
from wfstlm.lm.storage import (
    BuiltInStorable,
    Stored,
    file_format,
    nest,
)
from wfstlm.models.biasing.online import OnlineModel
from wfstlm.models.biasing.similarity import SentenceIndex, stored_index
from wfstlm.models.interpolated.background import OnBackground
from wfstlm.models.retrieval.index import best_units
from wfstlm.ngram.model import NgramModel, stored_ngram
from wfstlm.ngram.train import train_ngram
from wfstlm.runtime.errors import WfstlmError, require
from wfstlm.text.corpus import Corpus
from wfstlm_kernels.core.jit import FloatArray, IntArray
from wfstlm_kernels.models.weighted_counts import Bias, weigh_all
from wfstlm_kernels.ngram.backoff_lookup import MAX_ORDER

# With any positive weight, a sentence's n-grams still count as Witten-Bell types.
_LEAST_WEIGHT = 1e-30
_CHOICES = {"share": (0.1, 0.2, 0.5, 0.8), "scale": (10.0, 30.0, 100.0, 300.0)}


@dataclass(frozen=True)
class Settings:
    """The keywords of `train_biasing` that take effect only at adaptation."""

    order: int
    hypotheses: int
    share: float
    scale: float
    search_sentences: int
    search_share: float

    def __post_init__(self) -> None:
        for name, value, low, high in (
            ("order", self.order, 1, MAX_ORDER),
            ("number of hypotheses", self.hypotheses, 1, 10_000),
            ("share", self.share, 0, 1),
            ("scale", self.scale, 0.01, 10_000),
            ("number of sentences for the search", self.search_sentences, 1, 10**9),
            ("share in the search", self.search_share, 0, 1),
        ):
            require(low <= value <= high, f"the {name} must be from {low} to {high:,}, not {value}")


class BiasingModel(OnBackground, Adaptable, Tunable, MixesSecondNgram[NgramModel], BuiltInStorable):
    """An n-gram that adapts to a first pass. Get one from `train_biasing` or `load`.

    Until it is adapted it is its static `ngram`.
    """

    file_kind, file_version = "biasing", 1

    def __init__(self, ngram: NgramModel, index: SentenceIndex, settings: Settings) -> None:
        super().__init__(ngram)
        self._index, self._settings, self.query_size = index, settings, settings.hypotheses

    def biased_ngram(self, hypotheses: Sequence[str]) -> NgramModel:
        """Estimate a whole biased n-gram off-line, by weighting every sentence.

        Args:
            hypotheses: The texts of a first pass's hypotheses, best first.

        Returns:
            The biased n-gram, not mixed with the static one. If the hypotheses share no
            word with the text, it is the static one.
        """
        require(not isinstance(hypotheses, str), "give the hypotheses as a list of strings")
        bias = self._index.bias([tidy(text).split() for text in hypotheses[: self.query_size]])
        if bias is None:
            return self.ngram
        return self._estimate(self._index.ids, np.maximum(self._weights(bias), _LEAST_WEIGHT), None)

    def adapted(self, query: Query) -> LanguageModel:
        settings = self._settings
        if not settings.share or (bias := self._index.bias(query)) is None:
            return self.ngram
        biased = OnlineModel(self._index, bias, settings.order, settings.scale)
        return Mixture([self.ngram, biased], [1 - settings.share, settings.share])

    def second_ngram(self, query: Query) -> tuple[NgramModel, float] | None:
        """Estimate an n-gram from the most similar sentences, and give it with its weight."""
        settings = self._settings
        if not settings.search_share or (bias := self._index.bias(query)) is None:
            return None
        weights, first = self._weights(bias), self._index.text.first_token
        best = best_units(weights, settings.search_sentences)
        lengths = first[best + 1] - first[best]
        tokens = np.arange(lengths.sum()) + (first[best + 1] - lengths.cumsum()).repeat(lengths)
        return self._estimate(self._index.ids[tokens], weights[best], 1), settings.search_share

    def _weights(self, bias: Bias) -> FloatArray:
        weigh_all(self._index.text, bias)
        return bias.weight * np.float32(self._settings.scale)

    def _estimate(self, ids: IntArray, weights: FloatArray, jobs: int | None) -> NgramModel:
        return train_ngram(
            Corpus(self.vocabulary, ids, np.zeros(0, np.int64)),
            order=self._settings.order,
            smoothing="witten-bell",
            sentence_weights=weights.tolist(),
            jobs=jobs,
        )

    def setting_choices(self) -> Mapping[str, Sequence[float]]:
        return {
            name: [value for value in values if value != getattr(self._settings, name)]
            for name, values in _CHOICES.items()
        }

    def with_settings(self, settings: Mapping[str, float]) -> "BiasingModel":
        present, unknown = self._settings, settings.keys() - _CHOICES.keys()
        require(not unknown, f"a biasing model has no setting {min(unknown, default='')}")
        share, scale = settings.get("share", present.share), settings.get("scale", present.scale)
        changed = replace(present, share=float(share), scale=float(scale))
        return BiasingModel(self.ngram, self._index, changed)

    def description(self) -> dict[str, object]:
        text = self._index.text
        sizes = {"sentences": len(text.inverse_norm), "tokens": len(self._index.ids)}
        return {**sizes, **asdict(self._settings), "idf": self._index.idf, "ngram": self.ngram}

    def stored(self) -> Stored:
        meta, arrays = asdict(self._settings) | {"idf": self._index.idf}, self._index.arrays()
        meta["ngram"], static = nest(self.ngram, "ngram/")
        if self._index.ngrams is not self.ngram:
            meta["terms"], terms = nest(self._index.ngrams, "terms/")
            arrays |= terms
        return meta, static | arrays

    def __repr__(self) -> str:
        return f"<BiasingModel of {len(self._index.text.inverse_norm):,} sentences, {self.ngram!r}>"


def stored_biasing(stored: Container) -> BiasingModel:
    stored.expect(file_format(BiasingModel))
    ngram = terms = stored_ngram(stored.part("ngram/", stored.meta.get("ngram")))
    if "terms" in stored.meta:
        terms = stored_ngram(stored.part("terms/", stored.meta["terms"]))
    values = {name: stored.field(name, kind) for name, kind in Settings.__annotations__.items()}
    try:
        settings = Settings(**values)
    except WfstlmError as error:
        raise stored.damaged(str(error)) from None
    stored.check(
        terms.vocabulary == ngram.vocabulary and settings.order <= terms.order, "bad terms"
    )
    return BiasingModel(ngram, stored_index(stored, terms), settings)
