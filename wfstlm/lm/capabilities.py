"""What a language model may offer beyond the core of the protocol."""

from typing import Any, Protocol, runtime_checkable

from wfstlm.lm.protocol import Query, States
from wfstlm_kernels.core.jit import FloatArray

NgramModel = Any


@runtime_checkable
class ScalesByTopic(Protocol):
    """It scales each word's probability by a product of the word's vector and the document's."""

    ngram: NgramModel
    word_vectors: FloatArray
    linear_topic: bool  # whether the product is that ratio, and not its logarithm

    def topic_vector(self, state: States) -> FloatArray: ...


@runtime_checkable
class MixesSecondNgram(Protocol):
    """For each utterance it mixes its n-gram with a second one over the same words."""

    ngram: NgramModel

    def second_ngram(self, query: Query) -> tuple[NgramModel, float] | None:
        """The second n-gram and its share, or None if the query changes nothing."""
