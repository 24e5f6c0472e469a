"""The search of one utterance, fed a chunk at a time."""

from typing import Any

from wfstlm.decode.search import Search, with_room
from wfstlm.decode.token_search import FIRST_TOKEN
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import best_path
from wfstlm.runtime.errors import log, require
from wfstlm.text.transcripts import Transcript
from wfstlm_kernels.search.lattice_records import make_lattice, settled_record, spoken_words
from wfstlm_kernels.search.token_passing import NONE, begin

CHUNK_FRAMES = 4096  # Scores are converted this many frames at a time.


class Stream:
    """One utterance being decoded. Get one from `Decoder.stream`, and use it from one thread.

    However the scores are cut into chunks, the result equals that of decoding them whole.
    """

    def __init__(
        self, search: Search, name: str, frame_seconds: float, lattice_beam: float
    ) -> None:
        self._search, self._id, self._frame_seconds = search, name, frame_seconds
        self._lattice_beam = float(lattice_beam)
        self._reader = search.space.reader()
        self._lattice: Lattice | None = None
        self._work = search.take_work()
        begin(search.network, self._work, self._lattice_beam)

    def feed(self, scores: Any) -> None:
        """Search more frames: logits, log-probabilities or probabilities, as frames x tokens."""
        require(self._lattice is None, "the stream is finished")
        matrix = self._reader.matrix(scores)
        self._search.look_at(matrix[:CHUNK_FRAMES])
        kernels = self._search.space.kernels
        for start in range(0, len(matrix), CHUNK_FRAMES):
            frames = self._reader.log_probabilities(matrix[start : start + CHUNK_FRAMES])
            while (done := kernels.advance(self._search.network, self._work, frames)) < len(frames):
                frames, self._work = frames[done:], with_room(self._work)

    def partial(self, *, stable: bool = True) -> str:
        """The words so far that no later frame can change, or without `stable` the best guess."""
        if self._lattice is not None:
            return self.finish().text
        work = self._work
        alive = work.tokens[: work.status[0]["tokens"] if stable else 1]
        words, table, units = spoken_words(work.records, settled_record(work.records, alive))
        if (joiner := self._search.space.joiner) is not None:
            return " ".join(joiner.words((table[words] - FIRST_TOKEN).tolist(), stable))
        return " ".join(map(self._search.words(table, units).__getitem__, words.tolist()))

    def lattice(self) -> Lattice:
        """End the utterance, and return its lattice."""
        if self._lattice is None:
            self._lattice = self._end()
            self._search.idle.append(self._work)
            if not self._lattice.complete:
                log.warning(
                    "%s: no final state was reached; giving the best partial path", self._id
                )
        return self._lattice

    def finish(self, *, confidences: bool = False) -> Transcript:
        """End the utterance, and return its best path."""
        return best_path(self.lattice(), confidences=confidences)

    def _end(self) -> Lattice:
        search = self._search
        while (last := search.space.kernels.finish(search.network, self._work)) == NONE:
            self._work = with_room(self._work)
        require(last, "the language model gives no way to end a sentence")
        complete = not self._work.status[0]["forced"]
        arrays = make_lattice(self._work.records, last, self._lattice_beam, *search.word_costs)
        return search.lattice(self._id, self._frame_seconds, arrays, complete)


def best_words_of(search: Search, scores: Any) -> list[str]:
    """The words of a trial search, which does not warn if it reaches no final state."""
    stream = Stream(search, "trial", 0.0, 0)
    stream.feed(scores)
    lattice = stream._end()
    search.idle.append(stream._work)
    return best_path(lattice).text.split()
