"""Decoding recordings of any length with an attention model.

The calling thread reads the recordings and cuts them into windows. Consecutive windows make a
batch, whichever recordings they are from, so the batches do not depend on the number of jobs.
"""

from collections import Counter, deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain, islice

from threadpoolctl import threadpool_limits

from wfstlm.acoustic.attention_input import AttentionInput
from wfstlm.acoustic.inputs import Recording, Utterance
from wfstlm.acoustic.voice_activity import Window
from wfstlm.decode.attention.setup import AttentionSetup
from wfstlm.decode.attention.windows import WindowResult, WindowSearch, is_same_language
from wfstlm.decode.group import BadUtterance
from wfstlm.lattice.concatenation import concatenated
from wfstlm.lattice.lattice import Lattice
from wfstlm.runtime.cluster import Workers
from wfstlm.runtime.devices import torch_threads
from wfstlm.runtime.errors import WfstlmError, log
from wfstlm_kernels.core.jit import FloatArray

_BATCH = 4
_DETECTION_SECONDS = 20  # The windows with so much of a recording's first speech set its language.


@dataclass(frozen=True)
class _End:
    """What follows the last window of an utterance."""

    utterance: Utterance
    error: WfstlmError | None = None


_Searched = tuple[Window, WindowResult]


def _model_of(utterance: Utterance) -> AttentionInput | None:
    model = utterance.chunks.model if isinstance(utterance.chunks, Recording) else None
    return model if isinstance(model, AttentionInput) else None


def _parts(utterance: Utterance) -> Iterator[Window | _End]:
    """Yield an utterance's windows, and then its end."""
    try:
        blocks = utterance.chunks()
        if (acoustic := _model_of(utterance)) is None:
            raise WfstlmError("Whisper takes audio files, not scores")
        yield from acoustic.windows(blocks)
    except WfstlmError as error:
        yield _End(utterance, BadUtterance(utterance.where, str(error)))
    else:
        yield _End(utterance)


def _searched(
    search: WindowSearch, parts: Iterable[Window | _End], pool: Workers, stack: ExitStack
) -> Iterator[_Searched | _End]:
    """Yield the parts in order, each window with its result."""
    waiting: deque[Window | _End] = deque()

    def windows() -> Iterator[FloatArray]:
        for part in parts:
            waiting.append(part)
            if isinstance(part, Window):
                yield part.samples

    def ends() -> Iterator[_End]:
        while waiting and isinstance(end := waiting[0], _End):
            waiting.popleft()
            yield end

    rest, language = windows(), search.acoustic.language
    batches = ((batch, language) for batch in iter(lambda: list(islice(rest, _BATCH)), []))
    done = pool.map(WindowSearch.search, search, batches)
    if isinstance(done, Generator):
        stack.callback(done.close)  # An error must stop the jobs at once.
    for result in chain.from_iterable(done):
        yield from ends()
        window = waiting.popleft()
        assert isinstance(window, Window)
        yield window, result
        yield from ends()
    yield from ends()


class _Transcription:
    """The lattices of one recording's windows so far.

    Each window is searched in the language that it seems to have, so that none waits for another.
    The few that disagree with the recording's first speech are then searched again.
    """

    def __init__(self, search: WindowSearch, pool: Workers) -> None:
        self._search, self._pool = search, pool
        self._votes = Counter[str]()  # The samples in each language, until one is settled.
        self._unsettled: list[_Searched] = []
        self._lattices: list[tuple[int, Lattice]] = []
        self.language: str | None = None

    def add(self, window: Window, result: WindowResult) -> None:
        if result.lattice is not None:
            self._unsettled.append((window, result))
            self._votes[result.language] += len(window.samples)
            if self._votes.total() >= _DETECTION_SECONDS * self._search.acoustic.rate:
                self._settle()

    def _settle(self) -> None:
        acoustic = self._search.acoustic
        for window, result in self._unsettled:
            self.language = self.language or self._votes.most_common(1)[0][0]
            if result.language != self.language:
                batch = [window.samples], self.language
                ((result,),) = self._pool.map(WindowSearch.search, self._search, [batch])
            if result.lattice is not None:
                frame = round(window.start / acoustic.rate / acoustic.frame_seconds)
                self._lattices.append((frame, result.lattice))
        self._unsettled.clear()

    def lattice(self, name: str) -> Lattice:
        self._settle()
        search = self._search
        weights = search.weights_for(self.language or search.setup.language)
        return concatenated(name, self._lattices, weights, search.acoustic.frame_seconds)


def recording_results(
    setup: AttentionSetup, lattice_beam: float, pool: Workers, groups: Iterable[list[Utterance]]
) -> Iterator[list[Lattice | WfstlmError]]:
    """Yield the lattice or the error of each group's only utterance, in order."""
    utterances = chain.from_iterable(groups)
    for first in utterances:
        if (acoustic := _model_of(first)) is not None:
            break
        yield [end.error for end in _parts(first) if isinstance(end, _End) and end.error]
    else:
        return
    search, has_warned = WindowSearch(setup, acoustic, lattice_beam), False
    parts = chain.from_iterable(map(_parts, chain([first], utterances)))
    with ExitStack() as stack, threadpool_limits(1, "blas"):
        if acoustic.uses_torch:  # Jobs that overlap would otherwise restore each other's count.
            stack.enter_context(torch_threads(1))
        recording = _Transcription(search, pool)
        for part in _searched(search, parts, pool, stack):
            if not isinstance(part, _End):
                recording.add(*part)
                continue
            result = part.error or recording.lattice(part.utterance.id)
            language = recording.language or setup.language
            if not has_warned and (has_warned := not is_same_language(language, setup.language)):
                log.warning(
                    "%s: its language is %s and the n-gram's is %s, so such recordings are decoded "
                    "with an LM weight of 0; --language names the language of the speech",
                    *(part.utterance.id, language, setup.language),
                )
            yield [result]
            recording = _Transcription(search, pool)
