"""Storing models: the `Storable` capability, and the reader of each kind of file.

A file names its kind and nothing else. The reader of one of wfstlm's kinds comes from a fixed
table, and that of any other kind is a class that the running program has already defined. So a
file cannot choose code to import or run.
"""

import io
import json
import re
from abc import abstractmethod
from collections.abc import Mapping
from importlib import import_module
from typing import Any, ClassVar, Self, cast

import numpy as np

from wfstlm.io.container import Container, Format, container_in, create, writing
from wfstlm.io.streams import StrPath
from wfstlm.lm.protocol import LanguageModel, check_own_format, no_file_format
from wfstlm.runtime.errors import WfstlmError, error_at, require
from wfstlm_kernels.core.jit import Array

Stored = tuple[dict[str, Any], dict[str, Array]]
"""The metadata and the arrays of a file."""

# The readers of wfstlm's kinds lie in higher layers, and some are slow to import. So each is named
# here, and is imported when a file of its kind is opened.
_READERS = {
    "ngram": "ngram.model.stored_ngram",
    "rnn": "models.rnn.model.stored_rnn",
    "hf": "models.hf.model.stored_hf",
    "mixture": "lm.mixture.stored_mixture",
    "memoizer": "models.memoizer.model.stored_memoizer",
    "cache": "models.cache.model.stored_cache",
    "lsa": "models.lsa.model.stored_lsa",
    "biasing": "models.biasing.model.stored_biasing",
    "relevance": "models.relevance.model.stored_relevance",
    "topics": "models.topics.model.stored_topics",
    "trigger": "models.trigger.model.stored_trigger",
    "reranker": "models.reranker.model.stored_reranker",
}
_EXTERNAL_CLASSES: dict[str, type["Storable"]] = {}
_EXTERNAL_KIND = re.compile(r"[\w-]+(\.[\w-]+)+")
_NUMBER_KINDS = "biufc"  # The values of `dtype.kind` that an external model's arrays may have.


class Storable(LanguageModel):
    """A model that `save` writes and `wfstlm.load` opens, also as a member of another model.

    Defining a subclass registers it under its `file_kind`. A program must define or import the
    class before it loads such a file, because wfstlm imports nothing that a file names.

    Attributes:
        file_kind: The name of the file format. It must have a dot, as in "mylab.unigram", because
            names without one are kept for wfstlm's own models.
        file_version: The newest version of the format. A file of a later version is refused.
    """

    file_kind: ClassVar[str]
    file_version: ClassVar[int] = 1

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        kind = vars(cls).get("file_kind")
        if kind is None or (kind in _READERS and cls.__module__.startswith("wfstlm.")):
            return
        require(
            isinstance(kind, str) and _EXTERNAL_KIND.fullmatch(kind),
            f"{cls.__name__}.file_kind must have a dot, as in mylab.unigram, not {kind!r}",
        )
        # A class may replace itself, as it does when a notebook's cell is run again.
        holder = _full_name(_EXTERNAL_CLASSES.get(kind, cls))
        require(holder == _full_name(cls), f"the file kind {kind} already belongs to {holder}")
        _EXTERNAL_CLASSES[kind] = cls

    @abstractmethod
    def stored(self) -> Stored:
        """Give all that the model's file holds.

        Returns:
            The metadata, whose values are JSON values or `Storable` models, and numpy arrays of
            numbers. Each is a dict by name.
        """

    @classmethod
    @abstractmethod
    def from_stored(cls, meta: dict[str, Any], arrays: dict[str, Array], version: int) -> Self:
        """Make the model from what `stored` gave.

        A `KeyError`, `IndexError`, `TypeError` or `ValueError` is reported as a damaged file.

        Args:
            meta: The metadata, with any models among it loaded.
            arrays: The arrays, whose checksums have been verified.
            version: The `file_version` that wrote the file.

        Returns:
            The model.
        """

    def description(self) -> dict[str, object]:
        """Give the main sizes and settings, which `describe` and `wfstlm info` show.

        Returns:
            JSON values or `Storable` models, by name. By default there are none.
        """
        return {}

    def save(self, path: StrPath) -> None:
        """Write the model to a file that `wfstlm.load` opens.

        Args:
            path: The name of the file.
        """
        check_own_format(path)
        meta, arrays = file_contents(self)
        with create(path, file_format(self), meta) as writer:
            writer.add(arrays)


class BuiltInStorable(Storable):
    """One of wfstlm's own kinds. Its file holds exactly what `stored` gives.

    Its reader in `_READERS` takes the open file, so that it can leave arrays unread until they are
    used, and can name the file in its errors.
    """

    @classmethod
    def from_stored(cls, meta: dict[str, Any], arrays: dict[str, Array], version: int) -> Self:
        stream = io.BytesIO()
        with writing(stream, Format(cls.file_kind, version), meta) as writer:
            writer.add(arrays)
        return cast(Self, stored_model(container_in(bytearray(stream.getbuffer()), cls.__name__)))


def _full_name(cls: type) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"


def file_format(model: Storable | type[Storable]) -> Format:
    return Format(model.file_kind, model.file_version)


def file_contents(model: LanguageModel) -> Stored:
    """The metadata and the arrays as they are written to the model's file."""
    if not isinstance(model, Storable):
        raise no_file_format(model)
    if isinstance(model, BuiltInStorable) and model.file_kind in _READERS:
        return model.stored()
    return _external_contents(model)


def _external_contents(model: Storable) -> Stored:
    """Lay out the file of a class from outside wfstlm. The layout is in docs/python.md."""
    name = type(model).__name__
    # With an inherited kind, the file would silently open as the parent class.
    require("file_kind" in vars(type(model)), f"{name} needs a file_kind of its own to be saved")
    meta, given = model.stored()
    arrays = {f"arrays/{key}": np.asarray(array) for key, array in given.items()}
    for key, array in arrays.items():
        require(array.dtype.kind in _NUMBER_KINDS, f"{name}: {key} is not an array of numbers")
    fields, heads = {}, {}
    for key, value in meta.items():
        if isinstance(value, LanguageModel):
            heads[key], nested = nest(value, f"models/{key}/")
            arrays |= nested
        else:
            fields[key] = value
    try:
        json.dumps(fields)
    except (TypeError, ValueError) as error:
        raise WfstlmError(f"{name}: the metadata is not JSON ({error})") from None
    return {"fields": fields, "models": heads}, arrays


def nest(model: LanguageModel, prefix: str) -> Stored:
    """Give the head, for `Container.part`, and the arrays of a model inside another file."""
    meta, arrays = file_contents(model)
    assert isinstance(model, Storable)
    head = {"kind": model.file_kind, "version": model.file_version, "meta": meta}
    return head, {prefix + name: array for name, array in arrays.items()}


def wfstlm_function(name: str) -> Any:
    """Import a function of a higher layer. `name` must be a constant of the source."""
    module, _, function = name.rpartition(".")
    return getattr(import_module(f"wfstlm.{module}"), function)


def stored_model(stored: Container) -> LanguageModel:
    """Read the model in an open file, or in a part of one."""
    if stored.kind in _READERS:
        return wfstlm_function(_READERS[stored.kind])(stored)
    if stored.kind in _EXTERNAL_CLASSES:
        return _external_model(_EXTERNAL_CLASSES[stored.kind], stored)
    cause = f"holds {stored.kind} data, not a model that this release knows"
    if _EXTERNAL_KIND.fullmatch(stored.kind):
        cause += "; in Python, import the class with that file_kind before you load the file"
    raise error_at(stored.path, cause)


def _external_model(cls: type[Storable], stored: Container) -> Storable:
    if stored.version > cls.file_version:
        cause = f"has {stored.kind} format version {stored.version}, and {cls.__name__} reads up to"
        raise error_at(stored.path, f"{cause} {cls.file_version}")
    meta = dict(stored.field("fields", dict))
    for name, head in stored.field("models", dict).items():
        meta[name] = stored_model(stored.part(f"models/{name}/", head))
    prefix = f"{stored.prefix}arrays/"
    entries = {
        name.removeprefix(prefix): entry
        for name, entry in stored.index.items()
        if name.startswith(prefix)
    }
    try:
        arrays = {name: _array(stored, f"arrays/{name}", entry) for name, entry in entries.items()}
        return cls.from_stored(meta, arrays, stored.version)
    except WfstlmError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise stored.damaged(f"{cls.__name__} cannot read it: {error!r}") from error


def _array(stored: Container, name: str, entry: Mapping[str, Any]) -> Array:
    dtype = np.dtype(str(entry["dtype"]))
    stored.check(dtype.kind in _NUMBER_KINDS, f"bad type of {name}")
    return stored.array(name, dtype, len(entry["shape"]))
