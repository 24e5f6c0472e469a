"""The models that the first-pass search takes: an n-gram, or a model that is built on one."""

import numpy as np

from wfstlm.lm.capabilities import MixesSecondNgram, ScalesByTopic
from wfstlm.lm.loading import Model, as_model
from wfstlm.lm.protocol import LanguageModel
from wfstlm.ngram.model import NgramModel
from wfstlm.runtime.errors import WfstlmError, require


def search_model(model: Model) -> tuple[NgramModel, LanguageModel | None]:
    """Give the n-gram that the search composes, and the model too unless it is that n-gram."""
    loaded = as_model(model)
    if isinstance(loaded, NgramModel):
        return loaded, None
    if isinstance(loaded, ScalesByTopic | MixesSecondNgram):
        _check_composable(loaded)
        return loaded.ngram, loaded
    name = "the model" if model is loaded else model
    kind = getattr(loaded, "file_kind", type(loaded).__name__)
    raise WfstlmError(
        f"{name}: holds {kind} data; the search takes an n-gram, or an LSA or "
        "biasing model, so distil this one first"
    )


def _check_composable(model: ScalesByTopic | MixesSecondNgram) -> None:
    """The search's kernels check no bounds, and the model may be from outside wfstlm."""
    name = type(model).__name__
    require(
        isinstance(model.ngram, NgramModel) and model.ngram.vocabulary == model.vocabulary,
        f"{name}.ngram must be an NgramModel with the model's vocabulary",
    )
    if isinstance(model, ScalesByTopic):
        vectors, topic = model.word_vectors, model.topic_vector(model.start())
        require(
            vectors.dtype == topic.dtype == np.float32
            and vectors.flags.c_contiguous
            and vectors.shape == (len(model.vocabulary), *topic.shape),
            f"{name} must give contiguous float32 word vectors of the shape words x K, and a "
            "float32 topic vector of K values",
        )
