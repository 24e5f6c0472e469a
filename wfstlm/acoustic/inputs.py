"""The utterances in the files and folders that a user names."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from wfstlm.acoustic.archives import ARCHIVE, SPECIFIER, archive_entries, script_entries
from wfstlm.acoustic.arrays import NPY, NPZ, stored_arrays
from wfstlm.acoustic.audio import SUFFIXES, audio_blocks
from wfstlm.acoustic.ctc_model import CtcModel
from wfstlm.acoustic.networks import check_precision
from wfstlm.acoustic.scores import check_frame_seconds
from wfstlm.acoustic.shared_jobs import SharedJobs
from wfstlm.defaults import ACOUSTIC_MODEL, FRAME_SECONDS
from wfstlm.graph.contents import Contents
from wfstlm.hmm.front_end import FrontEnd
from wfstlm.hmm.speaker import AdaptingFrontEnd, can_adapt
from wfstlm.io.errors import WfstlmError, error_at, require
from wfstlm.io.lines import tidy
from wfstlm.io.streams import COMPRESSED, StrPath, format_suffix, open_input

Inputs = StrPath | Sequence[StrPath] | Mapping[str, Any]
"""Audio, numpy files, Kaldi archives or scripts, or folders of them, or scores by utterance id."""

_STORED = (".npy", ".npz", ".ark")


@dataclass(frozen=True)
class Utterance:
    """`chunks` reads the scores, so that the work and its faults fall to whoever calls it."""

    id: str
    where: str  # for messages
    chunks: Callable[[], Iterable[Any]]
    frame_seconds: float
    is_audio: bool = False

    @property
    def ctc_model(self) -> CtcModel | None:
        """The neural model that is to hear it, if it is audio for one."""
        model = self.chunks.model if isinstance(self.chunks, Recording) else None
        return model if isinstance(model, CtcModel) else None

    def heard_on(self, jobs: SharedJobs) -> "Utterance":
        """The same utterance, with `jobs` to run its neural model."""
        if isinstance(self.chunks, Recording):
            return replace(self, chunks=replace(self.chunks, jobs=jobs))
        return self


@dataclass(frozen=True)
class Recording:
    """The `chunks` of an audio file."""

    path: Path
    model: CtcModel | FrontEnd | AdaptingFrontEnd
    jobs: SharedJobs | None = None

    def __call__(self) -> Iterable[Any]:
        blocks = audio_blocks(self.path, self.model.rate)
        if isinstance(self.model, CtcModel):
            return self.model.scores(blocks, self.jobs)
        return self.model.scores(blocks)


def fail(cause: str) -> Iterable[Any]:
    raise WfstlmError(cause)


def _item(scores: Mapping[str, Any], name: str) -> list[Any]:
    return [scores[name]]


def frame_length(graph: Contents, given: float | None) -> float:
    """In seconds: the one given, or else that which is usual for the graph's model."""
    usual = FRAME_SECONDS if graph.hmm is None else graph.hmm.settings.frame_seconds
    check_frame_seconds(seconds := usual if given is None else given)
    return float(seconds)


class UtteranceFinder:
    """Lists utterances, and loads the acoustic model when the first audio file comes up."""

    def __init__(
        self,
        graph: Contents,
        model: str | None,
        device: str,
        frame_seconds: float | None,
        adapt_speaker: bool = True,
        precision: str = "auto",
        channels: str = "mix",
    ):
        self._channels = channels
        check_precision(precision, device)
        require(graph.hmm is None or model is None, "--acoustic-model is for CTC graphs")
        self._tokens, self._hmm, self._device = graph.lexicon.tokens, graph.hmm, device
        self._name, self._precision = model or graph.acoustic_model or ACOUSTIC_MODEL, precision
        self._frame_seconds, self._adapt_speaker = frame_length(graph, frame_seconds), adapt_speaker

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
            kaldi = None if Path(given).exists() else SPECIFIER.match(os.fspath(given))
            path = Path(os.fspath(given)[kaldi.end() :] if kaldi else given)
            paths = [path]
            if path.is_dir():
                found = (p for p in path.rglob("[!.]*") if format_suffix(p) in SUFFIXES + _STORED)
                paths = sorted(p for p in found if not p.is_dir())
            if not paths:
                yield self._failed(path, "the folder has no audio, .npy, .npz or .ark file")
            for each in paths:
                yield from self._in_file(each, f".{kaldi[1]}" if kaldi else format_suffix(each))

    def _in_file(self, path: Path, suffix: str) -> Iterator[Utterance]:
        name = (path.with_suffix("") if path.suffix.lower() in COMPRESSED else path).stem
        try:
            with open_input(os.fspath(path)) as source:
                head, count = source.head(), 0
                entries: Iterable[tuple[str | None, Callable[[], Iterable[Any]]]] | None = None
                if head.startswith((NPY, NPZ)):
                    entries = stored_arrays(source).items()
                elif suffix == ".scp":
                    entries = script_entries(source)
                elif suffix == ".ark" or ARCHIVE.match(head):
                    entries = archive_entries(source)
                for count, (key, chunks) in enumerate(entries or (), 1):  # noqa: B007
                    yield self._stored(key or name, f"{path}: {key}" if key else str(path), chunks)
            require(count or entries is None, "the file has no arrays")
            is_audio = suffix in SUFFIXES or head.startswith(b"RIFF")
            require(count or is_audio, "not an audio, .npy, .npz, .ark or .scp file")
        except WfstlmError as error:
            yield self._failed(path, str(error).removeprefix(f"{path}:").strip())
            return
        if not count:
            model = self._model
            yield Utterance(name, str(path), Recording(path, model), model.frame_seconds, True)

    def _stored(self, name: str, where: str, chunks: Callable[[], Iterable[Any]]) -> Utterance:
        return Utterance(name, where, chunks, self._frame_seconds)

    def _failed(self, path: Path, cause: str) -> Utterance:
        return self._stored(str(path), str(path), partial(fail, cause))

    @cached_property
    def _model(self) -> CtcModel | FrontEnd | AdaptingFrontEnd:
        if self._hmm is not None:
            if self._hmm.front_end is None:
                raise WfstlmError("a Kaldi graph takes log-likelihoods or features, not audio")
            if self._adapt_speaker and self._hmm.mixtures and can_adapt(self._hmm):
                return AdaptingFrontEnd(self._hmm.front_end, self._hmm.mixtures)
            return self._hmm.front_end
        model = CtcModel(self._name, self._device, self._precision)
        own = model.network.tokens(self._tokens.atomic)
        shared = min(len(own.names), len(self._tokens.names))
        if own.labels[:shared] != self._tokens.labels[:shared] or own.least_width > shared:
            raise error_at(
                self._name,
                "its tokens are not the graph's; name the right one with --acoustic-model",
            )
        return model
