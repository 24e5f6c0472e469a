"""Adapting a model to one utterance, with a first pass's hypotheses as the query."""

from collections.abc import Sequence

from wfstlm.io.lines import tidy
from wfstlm.lm import operations
from wfstlm.lm.loading import Model, as_model
from wfstlm.lm.protocol import LanguageModel
from wfstlm.runtime.errors import require


def adapt(model: Model, hypotheses: Sequence[str]) -> LanguageModel:
    """Adapt a model to one utterance, as rescoring does for each utterance.

    Args:
        model: A model, or its file.
        hypotheses: The texts of a first pass's hypotheses for the utterance, best first.

    Returns:
        The adapted model. A model that is not `Adaptable` is returned as it is.
    """
    require(not isinstance(hypotheses, str), "give the hypotheses as a list of strings")
    loaded = as_model(model)
    return operations.adapted(
        loaded, [tidy(text).split() for text in hypotheses[: loaded.query_size]]
    )
