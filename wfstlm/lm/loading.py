"""Opening any model by its content."""

import os
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from wfstlm.io.container import Container, container_of, is_container
from wfstlm.io.streams import StrPath, open_input
from wfstlm.lm.mixture import Mixture
from wfstlm.lm.protocol import LanguageModel
from wfstlm.models.hf.model import open_hf
from wfstlm.models.hf.origins import PREFIX, named
from wfstlm.ngram.files import ngram_of
from wfstlm.runtime.errors import error_at

Model = LanguageModel | StrPath
"""A model, or the name of its file."""
Models = Model | Sequence[Model]


def names_hf(path: StrPath) -> bool:
    """Whether `path` names a Hugging Face model. A file of that name comes first."""
    return str(path).startswith(PREFIX) and not Path(path).exists()


def load(path: StrPath) -> LanguageModel:
    """Open an ARPA file, or any model that wfstlm has saved. No code in the file is run.

    `hf:NAME` and `hf:FOLDER` open a Hugging Face causal language model.
    """
    if names_hf(path):
        return open_hf(named(str(path).removeprefix(PREFIX)))
    with open_input(path) as source:
        return stored_model(container_of(source)) if is_container(source) else ngram_of(source)


def as_model(model: Model) -> LanguageModel:
    return model if isinstance(model, LanguageModel) else load(model)


def as_models(models: Models) -> list[LanguageModel]:
    listed = [models] if isinstance(models, str | os.PathLike | LanguageModel) else models
    return [as_model(model) for model in listed]


def _stored_mixture(stored: Container) -> Mixture:
    heads, weights = (
        stored.expect(Mixture._format).field("models", list),
        stored.meta.get("weights"),
    )
    stored.check(isinstance(weights, list) and set(map(type, weights)) == {float}, "bad weights")
    models = [stored_model(stored.part(f"{i}/", head)) for i, head in enumerate(heads)]
    return Mixture(models, stored.meta["weights"])


# The module and the reader of each kind. Some modules are slow to import, so each waits its turn.
_READERS = {
    "ngram": "ngram.model.stored_ngram",
    "rnn": "models.rnn.model.stored_rnn",
    "hf": "models.hf.model.stored_hf",
    "mixture": "lm.loading._stored_mixture",
    "memoizer": "models.memoizer.model.stored_memoizer",
    "cache": "models.cache.model.stored_cache",
    "lsa": "models.lsa.model.stored_lsa",
    "biasing": "models.biasing.model.stored_biasing",
    "relevance": "models.relevance.model.stored_relevance",
    "topics": "models.topics.model.stored_topics",
    "trigger": "models.trigger.model.stored_trigger",
    "reranker": "models.reranker.model.stored_reranker",
}


def stored_model(stored: Container) -> LanguageModel:
    if stored.kind not in _READERS:
        raise error_at(
            stored.path, f"holds {stored.kind} data, not a model that this release knows"
        )
    module, _, name = _READERS[stored.kind].rpartition(".")
    return getattr(import_module(f"wfstlm.{module}"), name)(stored)
