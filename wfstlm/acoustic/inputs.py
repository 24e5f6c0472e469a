"""The utterances in the files and folders that a user names."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from wfstlm.acoustic.archives import ARCHIVE, SPECIFIER, archive_entries, script_entries
from wfstlm.acoustic.arrays import NPY, NPZ, stored_arrays
from wfstlm.acoustic.attention_input import AttentionInput
from wfstlm.acoustic.audio import Segment, SharedAudio, audio_blocks
from wfstlm.acoustic.backends import check_precision
from wfstlm.acoustic.containers import channel_count
from wfstlm.acoustic.ctc_model import CtcModel
from wfstlm.acoustic.folders import AUDIO_SUFFIXES, files_in
from wfstlm.acoustic.listings import listed_audio
from wfstlm.acoustic.scores import check_frame_seconds
from wfstlm.acoustic.shared_jobs import SharedJobs
from wfstlm.defaults import ACOUSTIC_MODEL, FRAME_SECONDS
from wfstlm.graph.graph_data import GraphData
from wfstlm.graph.whisper_graph import WhisperData
from wfstlm.graph.whisper_models import is_whisper
from wfstlm.hmm.front_end import FrontEnd
from wfstlm.hmm.speaker import AdaptingFrontEnd, can_adapt
from wfstlm.io.datasets.entries import Audio, Entry, as_id, file_ids, locate
from wfstlm.io.datasets.kaldi import SCRIPT
from wfstlm.io.guard import note_read
from wfstlm.io.streams import StrPath, format_suffix, open_input
from wfstlm.runtime.errors import WfstlmError, error_at, require
from wfstlm_kernels.core.jit import FloatArray

Inputs = StrPath | Sequence[StrPath] | Mapping[str, Any]
"""Audio, numpy files, Kaldi archives or scripts, data sets, folders, or scores by utterance id."""

AcousticModel = CtcModel | FrontEnd | AdaptingFrontEnd | AttentionInput

_KEYED = (".npz", ".ark", ".scp", ".json", ".jsonl", ".tsv")


@dataclass(frozen=True)
class Utterance:
    """An utterance to decode, whose scores have not been read yet.

    Calling `chunks` reads or computes them, so the work and its errors fall to the caller's thread.
    """

    id: str
    where: str  # The file and place that messages name.
    chunks: Callable[[], Iterable[Any]]
    frame_seconds: float
    is_audio: bool = False

    @property
    def ctc_model(self) -> CtcModel | None:
        """The CTC model that will score it, if it is audio for one."""
        model = self.chunks.model if isinstance(self.chunks, Recording) else None
        return model if isinstance(model, CtcModel) else None

    def with_jobs(self, jobs: SharedJobs) -> "Utterance":
        """Return the same utterance, with the threads `jobs` to run its CTC model."""
        if isinstance(self.chunks, Recording):
            return replace(self, chunks=replace(self.chunks, jobs=jobs))
        return self


@dataclass(frozen=True)
class Recording:
    """An audio file, or one channel (counted from 0) or segment of it. A call gives its scores."""

    path: Path
    model: AcousticModel
    jobs: SharedJobs | None = None
    channel: int | None = None
    segment: Segment | None = None

    def samples(self) -> Iterator[FloatArray]:
        if self.segment is not None:
            return self.segment.blocks()
        return audio_blocks(self.path, self.model.rate, self.channel)

    def __call__(self) -> Iterable[Any]:
        blocks = self.samples()
        if isinstance(self.model, CtcModel):
            return self.model.scores(blocks, self.jobs)
        return self.model.scores(blocks)


def fail(cause: str) -> Iterable[Any]:
    """Raise an error. This serves as the `chunks` of an utterance that cannot be read."""
    raise WfstlmError(cause)


def _check_is_audio(path: Path, suffix: str, head: bytes) -> None:
    """Refuse a file that FFmpeg cannot open. One with a usual suffix is trusted until read."""
    if suffix not in AUDIO_SUFFIXES:
        try:
            require(head and path.is_file(), "it is empty, or a pipe")
            channel_count(path)
        except WfstlmError as error:
            cause = str(error).removeprefix("cannot be read as audio: ")
            kinds = "an audio, .npy, .npz, .ark or .scp file, or a data set"
            raise WfstlmError(f"not {kinds} ({cause})") from None


def _item(scores: Mapping[str, Any], name: str) -> list[Any]:
    return [scores[name]]


def frame_length(graph: GraphData, given: float | None) -> float:
    """Return a frame's length in seconds: the one given, or the usual one for the graph's model."""
    usual = FRAME_SECONDS if graph.hmm is None else graph.hmm.settings.frame_seconds
    check_frame_seconds(seconds := usual if given is None else given)
    return float(seconds)


class UtteranceFinder:
    """Lists utterances, and loads the acoustic model when the first audio file comes up.

    `channels` is "mix", "split" for an utterance a channel, or a channel's number, counted from 1.
    """

    def __init__(
        self,
        graph: GraphData | WhisperData,
        model: str | None,
        device: str,
        frame_seconds: float | None,
        adapt_speaker: bool = True,
        precision: str = "auto",
        channels: str = "mix",
        language: str | None = None,
    ):
        self._channels = str(channels)
        require(
            re.fullmatch(r"mix|split|[1-9]\d{0,2}", self._channels),
            f"--channels takes mix, split or a channel's number from 1, not {channels!r}",
        )
        check_precision(precision, device)
        self._graph, self._device, self._adapt_speaker = graph, device, adapt_speaker
        self._name, self._precision = model or graph.acoustic_model or ACOUSTIC_MODEL, precision
        self._language = language
        if isinstance(graph, WhisperData):
            require(frame_seconds is None, "--frame-seconds is for stored scores, not for Whisper")
            if model is not None and not is_whisper(model):
                raise error_at(model, "is no Whisper model, or is not found; this graph needs one")
            self._hmm, self._frame_seconds = None, FRAME_SECONDS
        else:
            require(language is None, "--language is for Whisper models")
            require(graph.hmm is None or model is None, "--acoustic-model is for CTC graphs")
            self._hmm, self._frame_seconds = graph.hmm, frame_length(graph, frame_seconds)

    def find(self, inputs: Inputs) -> Iterator[Utterance]:
        """Yield the utterances. An unreadable file or a repeated id gives one that fails later."""
        seen: set[str] = set()
        for utterance in self._all(inputs):
            name = as_id(utterance.id)
            if name in seen:
                utterance = replace(utterance, chunks=partial(fail, f"the id {name} is repeated"))
            seen.add(name)
            yield utterance if name == utterance.id else replace(utterance, id=name)

    def _all(self, inputs: Inputs) -> Iterator[Utterance]:
        if isinstance(inputs, Mapping):
            for name in inputs:
                yield self._from_scores(str(name), str(name), partial(_item, inputs, name))
            return
        files: list[tuple[Path, str]] = []
        for given in [inputs] if isinstance(inputs, str | os.PathLike) else inputs:
            kaldi = None if Path(given).exists() else SPECIFIER.match(os.fspath(given))
            path = Path(os.fspath(given)[kaldi.end() :] if kaldi else given)
            if not (paths := self._in_folder(path) if path.is_dir() else [path]):
                yield self._failed(path, "the folder has no audio, .npy, .npz or .ark file")
            files += [(each, f".{kaldi[1]}" if kaldi else format_suffix(each)) for each in paths]
        # The ids of most utterances in archives and data sets do not come from the file's name.
        named = [path for path, suffix in files if suffix not in _KEYED]
        names = dict(zip(named, file_ids(named), strict=True))
        for path, suffix in files:
            yield from self._in_file(path, suffix, names.get(path) or file_ids([path])[0])

    def _in_folder(self, folder: Path) -> list[Path]:
        takes_audio = self._hmm is None or self._hmm.front_end is not None
        return (
            [folder / SCRIPT] if takes_audio and (folder / SCRIPT).is_file() else files_in(folder)
        )

    def _in_file(self, path: Path, suffix: str, name: str) -> Iterator[Utterance]:
        try:
            with open_input(os.fspath(path)) as source:
                head, count, listing = source.head(), 0, None
                entries: Iterable[tuple[str | None, Callable[[], Iterable[Any]]]] | None = None
                if head.startswith((NPY, NPZ)):
                    entries = stored_arrays(source).items()
                elif suffix == ".ark" or (suffix != ".scp" and ARCHIVE.match(head)):
                    entries = archive_entries(source)
                elif suffix not in AUDIO_SUFFIXES:
                    listing = listed_audio(source, suffix)
                    entries = script_entries(source) if suffix == ".scp" and not listing else None
                require(
                    entries is None or isinstance(self._graph, GraphData),
                    "Whisper takes audio, not stored scores or features",
                )
                for count, (key, chunks) in enumerate(entries or (), 1):  # noqa: B007
                    yield self._from_scores(
                        key or name, f"{path}: {key}" if key else str(path), chunks
                    )
            require(count or entries is None, "the file has no arrays")
            if count:
                return
            if listing is None:
                _check_is_audio(path, suffix, head)
                channels = self._channels_of(path, None)
        except WfstlmError as error:
            cause = str(error).removeprefix(f"{path}:")
            line = re.match(r"(\d+): ", cause)
            where = Path(f"{path}:{line[1]}") if line and suffix != ".scp" else path
            yield self._failed(
                where, cause[line.end() :] if line and where != path else cause.strip()
            )
            return
        if listing is not None:
            yield from self._listed(*listing)
            return
        for ending, channel in channels.items():
            yield self._from_audio(
                name + ending, str(path), Recording(path, self._model, None, channel)
            )

    def _channels_of(self, path: Path, listed: int | None) -> dict[str, int | None]:
        """Return the channels to decode, keyed by the suffix that each adds to the id.

        The channel `listed` in a data set overrides the user's choice. None is the mix of all.
        """
        if listed is not None or self._channels == "mix":
            return {"": listed}
        if self._channels != "split":
            return {"": int(self._channels) - 1}
        count = channel_count(path)
        return {f"-{channel + 1}": channel for channel in range(count)} if count > 1 else {"": None}

    def _listed(self, listing: Path, entries: list[Entry]) -> Iterator[Utterance]:
        """Yield a data set's utterances, grouped by recording so that each is read only once."""
        recordings: dict[Audio, list[tuple[Entry, Audio]]] = {}
        for entry in entries:
            audio = entry.audio or Audio("", refusal="it names no audio file")
            recordings.setdefault(replace(audio, start=0.0, end=None), []).append((entry, audio))
        for whole, parts in recordings.items():
            try:
                note_read(path := locate(whole, listing))
                channels = self._channels_of(path, whole.channel)
            except WfstlmError as error:
                for entry, _ in parts:
                    where = f"{listing}:{entry.line}"
                    yield self._from_scores(entry.id, where, partial(fail, str(error)))
                continue
            for ending, channel in channels.items():
                shared = SharedAudio(path, self._model.rate, channel, len(parts))
                for entry, audio in parts:
                    segment = None if audio == whole else Segment(shared, audio.start, audio.end)
                    recording = Recording(path, self._model, None, channel, segment)
                    yield self._from_audio(
                        entry.id + ending, f"{listing}:{entry.line}: {path}", recording
                    )

    def _from_audio(self, name: str, where: str, recording: Recording) -> Utterance:
        return Utterance(name, where, recording, recording.model.frame_seconds, True)

    def _from_scores(self, name: str, where: str, chunks: Callable[[], Iterable[Any]]) -> Utterance:
        return Utterance(name, where, chunks, self._frame_seconds)

    def _failed(self, path: Path, cause: str) -> Utterance:
        return self._from_scores(str(path), str(path), partial(fail, cause))

    @cached_property
    def _model(self) -> AcousticModel:
        if isinstance(self._graph, WhisperData):
            return AttentionInput(self._name, self._device, self._precision, self._language)
        if self._hmm is not None:
            if self._hmm.front_end is None:
                raise WfstlmError("a Kaldi graph takes log-likelihoods or features, not audio")
            if self._adapt_speaker and self._hmm.mixtures and can_adapt(self._hmm):
                return AdaptingFrontEnd(self._hmm.front_end, self._hmm.mixtures)
            return self._hmm.front_end
        model = CtcModel(self._name, self._device, self._precision)
        tokens = self._graph.lexicon.tokens
        if not tokens.agrees_with(model.backend.tokens(tokens.atomic)):
            raise error_at(
                self._name,
                "its tokens are not the graph's; name the right one with --acoustic-model",
            )
        return model
