"""The search of one utterance, fed a chunk at a time."""

import threading
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wfstlm.acoustic.scores import ScoreReader, doubt_blank
from wfstlm.decode.network import SearchSpace
from wfstlm.io.errors import log, require
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import best_path
from wfstlm.lattice.weights import Weights
from wfstlm.text.transcripts import Transcript
from wfstlm_kernels import search as kernels
from wfstlm_kernels.histories import compact, make_lattice, settled_record, spoken_words
from wfstlm_kernels.search import CACHED, NONE, RECORD, SLOT, STATUS, TOKEN, Network, Work

_CHUNK_FRAMES = 4096  # Scores are converted this many frames at a time.
_TELLING_FRAMES = 50
_MAX_STACK = 1 << 20


def _token_arrays(size: int) -> dict[str, Any]:
    return {
        "tokens": np.zeros(size, TOKEN),
        "offers": np.zeros(size, TOKEN),
        "slots": np.zeros(2 * size, SLOT),
        "costs": np.zeros(size, np.float32),
    }


def _new_work(labels: int) -> Work:
    return Work(
        status=np.zeros(1, STATUS),
        stack=np.zeros(32, TOKEN),
        labels=np.zeros(labels, np.int32),
        label_costs=np.zeros(labels, np.float32),
        records=np.zeros(1 << 15, RECORD),
        cache=np.zeros(1 << 14, CACHED),
        **_token_arrays(256),
    )


def _with_room(work: Work) -> Work:
    """Make room in whichever arrays the search found full."""
    status = work.status[0]
    alive = work.tokens[: status["tokens"]]
    if status["full"] & kernels.FULL_RECORDS:
        used = status["records"]
        status["records"] = compact(work.records[:used], alive, float(status["lattice_beam"]))
        if 2 * status["records"] >= used:
            work = work._replace(records=np.concatenate([work.records, work.records]))
    if status["full"] & kernels.FULL_TOKENS:
        work = work._replace(**_token_arrays(2 * len(work.tokens)))
        work.tokens[: len(alive)] = alive
    if status["full"] & kernels.FULL_STACK:
        require(len(work.stack) < _MAX_STACK, "the graph has a cycle of epsilons")
        work = work._replace(stack=np.zeros(2 * len(work.stack), TOKEN))
    return work


@dataclass(frozen=True, eq=False)
class Search:
    """What all streams of a decoder share. `idle` has the arrays of finished streams, for reuse."""

    space: SearchSpace
    network: Network
    weights: Weights
    idle: list[Work] = field(default_factory=list)
    first_look: threading.Lock = field(default_factory=threading.Lock)  # taken once, for good


class Stream:
    """One utterance being decoded. Get one from `Decoder.stream`, and use it from one thread.

    However the scores are cut into chunks, the result equals that of decoding them whole.
    """

    def __init__(
        self, search: Search, name: str, frame_seconds: float, lattice_beam: float
    ) -> None:
        self._search, self._id, self._frame_seconds = search, name, frame_seconds
        require(0 < frame_seconds <= 60, f"a frame cannot last {frame_seconds} seconds")
        self._lattice_beam = float(lattice_beam)
        self._reader = ScoreReader(search.space.lexicon.tokens)
        self._lattice: Lattice | None = None
        try:
            self._work = search.idle.pop()
        except IndexError:
            self._work = _new_work(len(search.network.first_unit))
        kernels.begin(search.network, self._work, self._lattice_beam)

    def feed(self, scores: Any) -> None:
        """Search more frames: logits, log-probabilities or probabilities, as frames x tokens."""
        require(self._lattice is None, "the stream is finished")
        matrix = self._reader.matrix(scores)
        if len(matrix) >= _TELLING_FRAMES and self._search.first_look.acquire(blocking=False):
            doubt_blank(matrix[:_CHUNK_FRAMES], self._search.space.lexicon.tokens)
        for start in range(0, len(matrix), _CHUNK_FRAMES):
            frames = self._reader.log_probabilities(matrix[start : start + _CHUNK_FRAMES])
            while (done := kernels.advance(self._search.network, self._work, frames)) < len(frames):
                frames, self._work = frames[done:], _with_room(self._work)

    def partial(self, *, stable: bool = True) -> str:
        """The words so far that no later frame can change, or without `stable` the best guess."""
        if self._lattice is not None:
            return self.finish().text
        work = self._work
        alive = work.tokens[: work.status[0]["tokens"] if stable else 1]
        words, table, units = spoken_words(work.records, settled_record(work.records, alive))
        return " ".join(map(self._words(table, units).__getitem__, words.tolist()))

    def lattice(self) -> Lattice:
        """End the utterance, and return its lattice."""
        if self._lattice is None:
            self._lattice = self._end()
            self._search.idle.append(self._work)
        return self._lattice

    def finish(self, *, confidences: bool = False) -> Transcript:
        """End the utterance, and return its best path."""
        return best_path(self.lattice(), confidences=confidences)

    def _end(self) -> Lattice:
        search = self._search
        while (last := kernels.finish(search.network, self._work)) == NONE:
            self._work = _with_room(self._work)
        require(last, "the language model gives no way to end a sentence")
        complete = not self._work.status[0]["forced"]
        if not complete:
            log.warning("%s: no final state was reached; giving the best partial path", self._id)
        first_arc, arcs, table, units, word_cost = make_lattice(
            self._work.records,
            last,
            self._lattice_beam,
            search.space.word_cost,
            search.weights.unknown_penalty,
        )
        words = self._words(table, units)
        return Lattice(
            self._id,
            words,
            word_cost,
            first_arc,
            arcs,
            search.weights,
            self._frame_seconds,
            complete,
        )

    def _words(self, table: Any, units: Any) -> tuple[str, ...]:
        space, spelled = self._search.space, iter(list[str]())
        if len(units):
            spelled = iter(space.case(space.lexicon.write(units.tolist())).split(" ")[1:])
        return tuple([space.words[word] if word >= 0 else next(spelled) for word in table.tolist()])
