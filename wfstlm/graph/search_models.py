"""The models that the first-pass search takes: an n-gram, or a model that is built on one."""

from typing import Protocol, runtime_checkable

from wfstlm.io.errors import WfstlmError
from wfstlm.models.loading import Model, as_model
from wfstlm.ngram.model import NgramModel
from wfstlm.text.protocol import LanguageModel, Query, States
from wfstlm_kernels.jit import FloatArray


@runtime_checkable
class Topical(Protocol):
    """It scales each word's probability by a product of the word's vector and the document's."""

    ngram: NgramModel
    _word_vectors: FloatArray
    _linear: bool  # whether the product is that ratio, and not its logarithm

    def _topic(self, state: States) -> FloatArray: ...


@runtime_checkable
class Biasing(Protocol):
    """For each utterance it mixes its n-gram with a second one over the same words."""

    ngram: NgramModel

    def _for_search(self, query: Query) -> tuple[NgramModel, float] | None:
        """The second n-gram and its share, or None if the query changes nothing."""


def search_model(model: Model) -> tuple[NgramModel, LanguageModel | None]:
    """The model's n-gram, and the model itself if it is more than that."""
    loaded = as_model(model)
    if isinstance(loaded, NgramModel):
        return loaded, None
    if isinstance(loaded, Topical | Biasing):
        return loaded.ngram, loaded
    name = "the model" if model is loaded else model
    kind = loaded._format.kind if hasattr(loaded, "_format") else type(loaded).__name__
    raise WfstlmError(
        f"{name}: holds {kind} data; the search takes an n-gram, or an LSA or "
        "biasing model, so distil this one first"
    )
