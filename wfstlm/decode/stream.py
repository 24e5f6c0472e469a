"""The search of one utterance, fed a chunk at a time."""

from functools import partial
from typing import Any

from wfstlm.decode.buffers import with_room
from wfstlm.decode.search import Search
from wfstlm.decode.search_space import Ending
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import best_path
from wfstlm.runtime.errors import log, require
from wfstlm.text.transcripts import Transcript
from wfstlm_kernels.core.jit import Array
from wfstlm_kernels.search.token_buffers import NONE

CHUNK_FRAMES = 4096  # Scores are converted this many frames at a time.


class Stream:
    """One utterance being decoded. Get one from `Decoder.stream`, and use it from one thread.

    However the scores are cut into chunks, the result equals that of decoding them whole.

    Args:
        search: The decoder's search.
        name: The id of the utterance.
        frame_seconds: The length of a frame.
        lattice_beam: The lattice keeps the paths that cost at most this more than the best.
    """

    def __init__(
        self, search: Search, name: str, frame_seconds: float, lattice_beam: float
    ) -> None:
        search = search.for_lattices() if lattice_beam else search
        self._search, self._id, self._frame_seconds = search, name, frame_seconds
        self._reader = search.space.reader()
        self._lattice: Lattice | None = None
        self._buffers = search.take_buffers()
        search.space.kernels.begin(search.graph, self._buffers, float(lattice_beam))

    def feed(self, scores: Any) -> None:
        """Search more frames.

        Args:
            scores: A matrix with a row for each frame, as for `Decoder.decode`.
        """
        require(self._lattice is None, "the stream is finished")
        matrix = self._reader.matrix(scores)
        check_scores(self._search, matrix[:CHUNK_FRAMES])
        space, graph = self._search.space, self._search.graph
        for start in range(0, len(matrix), CHUNK_FRAMES):
            frames = self._reader.log_probabilities(matrix[start : start + CHUNK_FRAMES])
            while (done := space.kernels.advance(graph, self._buffers, frames)) < len(frames):
                frames, self._buffers = frames[done:], with_room(space, self._buffers)

    def partial(self, *, stable: bool = True) -> str:
        """Return the words so far.

        Args:
            stable: Give only the words that no later frame can change, not the best guess.

        Returns:
            The words, with spaces between them.
        """
        if self._lattice is not None:
            return self.finish().text
        return " ".join(self._search.space.words_so_far(self._buffers, stable))

    def lattice(self) -> Lattice:
        """End the utterance.

        Returns:
            Its lattice. If no final state was reached, a warning says so, and it is not `complete`.
        """
        if self._lattice is not None:
            return self._lattice
        if not (lattice := self._end()).complete:
            log.warning("%s: no final state was reached; giving the best partial path", self._id)
        return lattice

    def finish(self, *, confidences: bool = False) -> Transcript:
        """End the utterance.

        Args:
            confidences: Give each word its posterior probability in the lattice.

        Returns:
            The best path.
        """
        return best_path(self.lattice(), confidences=confidences)

    def _end(self) -> Lattice:
        search = self._search
        while (last := search.space.kernels.finish(search.graph, self._buffers)) == NONE:
            self._buffers = with_room(search.space, self._buffers)
        require(last, "the language model gives no way to end a sentence")
        complete = not self._buffers.status[0]["forced"]
        ending = Ending(self._id, search.weights, self._frame_seconds, complete)
        self._lattice = search.space.lattice(self._buffers, last, self._reader, ending)
        search.idle.append(self._buffers)
        return self._lattice


def end_quietly(stream: Stream) -> Lattice:
    """End an unfinished stream, without a warning if it reaches no final state."""
    return stream._end()  # noqa: SLF001


def check_scores(search: Search, scores: Array) -> None:
    """Warn if the graph does not fit the scores. Only the first scores of a run are looked at."""
    search.space.check_scores(scores, partial(_trial_words, search))


def _trial_words(search: Search, scores: Array) -> list[str]:
    stream = Stream(search, "trial", 0.0, 0)
    stream.feed(scores)
    return best_path(end_quietly(stream)).text.split()
