"""The models that the first-pass search takes: an n-gram, or a model that is built on one."""

from wfstlm.lm.capabilities import MixesSecondNgram, ScalesByTopic
from wfstlm.lm.loading import Model, as_model
from wfstlm.lm.protocol import LanguageModel
from wfstlm.ngram.model import NgramModel
from wfstlm.runtime.errors import WfstlmError


def search_model(model: Model) -> tuple[NgramModel, LanguageModel | None]:
    """The model's n-gram, and the model itself if it is more than that."""
    loaded = as_model(model)
    if isinstance(loaded, NgramModel):
        return loaded, None
    if isinstance(loaded, ScalesByTopic | MixesSecondNgram):
        return loaded.ngram, loaded
    name = "the model" if model is loaded else model
    kind = loaded._format.kind if hasattr(loaded, "_format") else type(loaded).__name__
    raise WfstlmError(
        f"{name}: holds {kind} data; the search takes an n-gram, or an LSA or "
        "biasing model, so distil this one first"
    )
