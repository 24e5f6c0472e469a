"""The utterances in the files and folders that a user names."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from wfstlm.acoustic.arrays import NPY, NPZ, stored_arrays
from wfstlm.acoustic.audio import SUFFIXES, audio_blocks
from wfstlm.acoustic.ctc_model import CtcModel
from wfstlm.acoustic.scores import check_frame_seconds
from wfstlm.defaults import ACOUSTIC_MODEL
from wfstlm.graph.token_files import read_tokens
from wfstlm.graph.tokens import TokenSet
from wfstlm.io.errors import WfstlmError, error_at
from wfstlm.io.lines import tidy
from wfstlm.io.streams import COMPRESSED, StrPath, format_suffix, open_input

Inputs = StrPath | Sequence[StrPath] | Mapping[str, Any]
"""Audio, `.npy` or `.npz` files or folders of them, or scores by utterance id."""

_STORED = (".npy", ".npz")


@dataclass(frozen=True)
class Utterance:
    """`chunks` reads the scores, so that the work and its faults fall to whoever calls it."""

    id: str
    where: str  # for messages
    chunks: Callable[[], Iterable[Any]]
    frame_seconds: float
    is_audio: bool = False


@dataclass(frozen=True)
class Recording:
    """The `chunks` of an audio file."""

    path: Path
    model: CtcModel

    def __call__(self) -> Iterable[Any]:
        return self.model.scores(audio_blocks(self.path, self.model.rate))


def fail(cause: str) -> Iterable[Any]:
    raise WfstlmError(cause)


def _item(scores: Mapping[str, Any], name: str) -> list[Any]:
    return [scores[name]]


class UtteranceFinder:
    """Lists utterances, and loads the acoustic model when the first audio file comes up."""

    def __init__(self, tokens: TokenSet, model: str | None, device: str, frame_seconds: float):
        check_frame_seconds(frame_seconds)
        self._tokens, self._name, self._device = tokens, model or ACOUSTIC_MODEL, device
        self._frame_seconds = float(frame_seconds)

    def find(self, inputs: Inputs) -> Iterator[Utterance]:
        """A file that cannot be opened, or a repeated id, gives an utterance that fails."""
        seen: set[str] = set()
        for utterance in self._all(inputs):
            name = "_".join(tidy(utterance.id.encode(errors="replace").decode()).split()) or "_"
            if name in seen:
                utterance = replace(utterance, chunks=partial(fail, f"the id {name} is repeated"))
            seen.add(name)
            yield utterance if name == utterance.id else replace(utterance, id=name)

    def _all(self, inputs: Inputs) -> Iterator[Utterance]:
        if isinstance(inputs, Mapping):
            for name in inputs:
                yield self._stored(str(name), str(name), partial(_item, inputs, name))
            return
        for given in [inputs] if isinstance(inputs, str | os.PathLike) else inputs:
            path = Path(given)
            paths = [path]
            if path.is_dir():
                found = (p for p in path.rglob("[!.]*") if format_suffix(p) in SUFFIXES + _STORED)
                paths = sorted(p for p in found if not p.is_dir())
            if not paths:
                yield self._failed(path, "the folder has no audio, .npy or .npz file")
            for each in paths:
                yield from self._in_file(each)

    def _in_file(self, path: Path) -> Iterable[Utterance]:
        name = (path.with_suffix("") if path.suffix.lower() in COMPRESSED else path).stem
        try:
            with open_input(os.fspath(path)) as source:
                if source.head().startswith((NPY, NPZ)):
                    return [
                        self._stored(key or name, f"{path}: {key}" if key else str(path), chunks)
                        for key, chunks in stored_arrays(source).items()
                    ] or [self._failed(path, "the file has no arrays")]
                is_audio = format_suffix(path) in SUFFIXES or source.head().startswith(b"RIFF")
        except WfstlmError as error:
            return [self._failed(path, str(error).removeprefix(f"{path}: "))]
        if not is_audio:
            return [self._failed(path, "not an audio, .npy or .npz file")]
        model = self._model
        return [Utterance(name, str(path), Recording(path, model), model.frame_seconds, True)]

    def _stored(self, name: str, where: str, chunks: Callable[[], Iterable[Any]]) -> Utterance:
        return Utterance(name, where, chunks, self._frame_seconds)

    def _failed(self, path: Path, cause: str) -> Utterance:
        return self._stored(str(path), str(path), partial(fail, cause))

    @cached_property
    def _model(self) -> CtcModel:
        own = read_tokens(self._name, None, self._tokens.atomic, named_model=True)
        shared = min(len(own.names), len(self._tokens.names))
        if own.labels[:shared] != self._tokens.labels[:shared] or own.least_width > shared:
            raise error_at(
                self._name,
                "its tokens are not the graph's; name the right one with --acoustic-model",
            )
        return CtcModel(self._name, self._device)
