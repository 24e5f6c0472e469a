"""Opening any model by its content."""

import os
from collections.abc import Sequence
from pathlib import Path

from wfstlm.io.container import container_of, is_container
from wfstlm.io.streams import StrPath, open_input
from wfstlm.lm.protocol import LanguageModel
from wfstlm.lm.storage import stored_model, wfstlm_function

Model = LanguageModel | StrPath
"""A model, or the name of its file."""
Models = Model | Sequence[Model]

HF_PREFIX = "hf:"
_HF_READER = "models.hf.model.named_hf"
_NGRAM_READER = "ngram.files.ngram_of"
_FOLDER_READER = "ngram.files.as_ngram"


def names_hf(path: StrPath) -> bool:
    """Tell whether `path` names a Hugging Face model. A file of that name takes precedence."""
    return str(path).startswith(HF_PREFIX) and not Path(path).exists()


def load(path: StrPath, *, words: StrPath | None = None) -> LanguageModel:
    """Open another tool's n-gram, or any model that wfstlm has saved. No code in the file is run.

    Args:
        path: The file. An n-gram may be ARPA, an OpenGrm model, or Kaldi's `G.fst`, `G.carpa` or
            `lang` folder. `hf:NAME` and `hf:FOLDER` open a Hugging Face causal language model. The
            file of a `Storable` class from outside wfstlm opens once that class is defined.
        words: The table of words for a `G.carpa`, or for an FST that holds none; by default the
            `words.txt` beside it.

    Returns:
        The model, whose class follows from the file's content and not from its name.

    Examples:
        >>> import tempfile, wfstlm
        >>> text = wfstlm.Corpus.from_sentences(["THE CAT SAT", "THE DOG SAT"])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     wfstlm.train_ngram(text, order=2, smoothing="witten-bell").save(f"{folder}/lm.arpa")
        ...     wfstlm.load(f"{folder}/lm.arpa").order
        2
    """
    if names_hf(path):
        return wfstlm_function(_HF_READER)(str(path).removeprefix(HF_PREFIX))
    if path != "-" and Path(path).is_dir():
        return wfstlm_function(_FOLDER_READER)(path, words=words)
    with open_input(path) as source:
        if is_container(source):
            return stored_model(container_of(source))
        return wfstlm_function(_NGRAM_READER)(source, words=words)


def as_model(model: Model) -> LanguageModel:
    return model if isinstance(model, LanguageModel) else load(model)


def as_models(models: Models) -> list[LanguageModel]:
    listed = [models] if isinstance(models, str | os.PathLike | LanguageModel) else models
    return [as_model(model) for model in listed]
