"""The label-synchronous beam search of a batch of windows, from the model's steps to lattices."""

from itertools import chain

import numpy as np
from scipy.ndimage import uniform_filter1d

from wfstlm.acoustic.attention import AttentionModel, DecoderSteps
from wfstlm.decode.attention.fusion import Fusion, fusion_settings, word_of
from wfstlm.lattice.formats.assembly import numbered_in_order
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.weights import Weights
from wfstlm_kernels.core.jit import Array, FloatArray, IntArray
from wfstlm_kernels.lattice.shortest_path import LATTICE_ARC, NO_WORD
from wfstlm_kernels.lattice.topological_sort import FINAL
from wfstlm_kernels.search.attention_times import order_times
from wfstlm_kernels.search.label_synchronous import advance
from wfstlm_kernels.search.likely_pieces import MOST_PIECES
from wfstlm_kernels.search.piece_hypotheses import HYPOTHESIS, SETTINGS, STATUS, Step, Window
from wfstlm_kernels.search.token_buffers import NONE

_PIECE_REWARD = 0.1  # The fields of SETTINGS say what these are.
_PIECE_SECONDS, _SKIP_COST = 0.3, 5.0  # The cost is for each second.
_WORD_SECONDS = 0.12
_HOTWORD_BEAM = 3
_PIECES_A_SECOND, _SPARE_PIECES = 25, 16  # No speech has more pieces, so any more are invented.
_SMOOTHING_FRAMES = 5
_LETTERS_A_NAME = 4
_LONGEST_WORD = 0.15, 0.06  # A word lasts at most so many seconds, and so many more a letter.


class _WindowSearch:
    """The search of one window. The text of words stays here, and the kernel has their numbers."""

    def __init__(self, fusion: Fusion, model: AttentionModel, settings: Array, frames: int) -> None:
        self._fusion, self._model, self._settings, self._frames = fusion, model, settings, frames
        most = _SPARE_PIECES + round(_PIECES_A_SECOND * frames * model.frame_seconds)
        steps = min(most, model.most_pieces - 1)
        size = (steps + 2) * int(settings["beam"][0] + settings["hotword_beam"][0]) + 1
        arcs = np.empty(size * MOST_PIECES, LATTICE_ARC)
        status, hypotheses = np.zeros(1, STATUS), np.zeros(size, HYPOTHESIS)
        status["stop"], status["steps_left"], status["best_end"] = 1, steps, np.inf
        hypotheses[0] = fusion.start(HYPOTHESIS)[0]
        hypotheses[0]["word_end"] = NONE
        source, coverage = np.empty((2, len(arcs)), np.int32)
        self._window = Window(status, hypotheses, source, coverage, arcs)
        self._texts, self._numbers = [b""], {"": NO_WORD}

    def advance(self, logprobs: FloatArray, frames: IntArray) -> tuple[list[int], list[int]]:
        """Search one step, and return the parent and the piece of each hypothesis that goes on."""
        words = list(map(word_of, self._texts))
        numbers = [self._numbers.setdefault(word, len(self._numbers) - 1) for word in words]
        readings = [self._fusion.readings(word) for word in words]
        step = Step(
            logprobs[: len(words)],
            frames,
            np.array(numbers, np.int32),
            np.cumsum([0, *map(len, readings)], dtype=np.int32),
            np.fromiter(chain.from_iterable(readings), np.int32),
        )
        status, tables = self._window.status[0], self._fusion.tables
        first = int(status["first"])
        advance(self._settings, tables, self._window, step)
        active = self._window.hypotheses[status["first"] : status["stop"]]
        parents, pieces = (active["parent"] - first).tolist(), active["piece"].tolist()
        self._texts = [
            (b"" if tables.starts_word[piece] else self._texts[parent]) + self._model.pieces[piece]
            for parent, piece in zip(parents, pieces, strict=True)
        ]
        return parents, pieces

    def lattice(self, weights: Weights) -> Lattice:
        """Return the lattice of the hypotheses that ended, and of those that merged into them."""
        count, last = self._window.status[0]["arcs"], len(self._window.hypotheses)
        source, arcs = self._window.source[:count], self._window.arcs[:count]
        (ends,) = np.nonzero(arcs["target"] == FINAL)
        # Every word has a cost, so a text that skips speech would often beat one that has it all.
        coverage, settings = self._window.coverage[ends], self._settings[0]
        skipped = coverage.max() - coverage - settings["piece_frames"]
        arcs["graph"][ends] += settings["skip_cost"] * np.maximum(skipped, 0)
        arcs["target"][ends] = last  # No word may lead to the last state.
        end = np.array([(FINAL, NO_WORD, 0, 0, 0, 0, 0)], LATTICE_ARC)
        texts = list(self._numbers)[1:]
        words, first_arc, arcs = numbered_in_order(
            texts, np.append(source, last), np.append(arcs, end), 0
        )
        is_word = arcs["word"] != NO_WORD
        used, arcs["word"][is_word] = np.unique(arcs["word"][is_word], return_inverse=True)
        words, seconds = tuple(words[each] for each in used), self._model.frame_seconds
        longest = [_longest_seconds(word) / seconds for word in words]
        order_times(first_arc, arcs, np.array([*longest, 0], np.int32), self._frames)
        word_cost = np.full(len(words), self._settings["unknown_cost"][0], np.float32)
        return Lattice("", words, word_cost, first_arc, arcs, weights, seconds)


def _longest_seconds(word: str) -> float:
    """Return how long a word may last. A digit, a sign or an acronym's letter is a word to say."""
    letters = len(word.rstrip(".,?!").encode())
    named = sum(each.isdigit() or each in "$%&€£" for each in word)
    named += sum(map(str.isupper, word[1:]))
    return _LONGEST_WORD[0] + _LONGEST_WORD[1] * (letters + _LETTERS_A_NAME * named)


def _attended_frames(attention: FloatArray) -> IntArray:
    """Return the frame that each row attends to most."""
    return uniform_filter1d(attention, _SMOOTHING_FRAMES).argmax(axis=-1).astype(np.int32)


def beam_search(
    fusion: Fusion, model: AttentionModel, steps: DecoderSteps, weights: Weights, beam: int
) -> list[Lattice]:
    """Return the lattice of each window of `steps`, with no id. `beam` counts the hypotheses.

    A window's result does not depend on the others.
    """
    settings, predictions = fusion_settings(weights, SETTINGS), steps.first
    settings["piece_reward"] = _PIECE_REWARD
    settings["beam"], settings["hotword_beam"] = beam, _HOTWORD_BEAM * fusion.has_hotwords
    settings["end"], settings["piece_frames"] = model.end, _PIECE_SECONDS / model.frame_seconds
    settings["word_frames"] = _WORD_SECONDS / model.frame_seconds
    settings["skip_cost"] = _SKIP_COST * model.frame_seconds
    lengths = [int(np.flatnonzero(row).max(initial=0)) + 1 for row in predictions.attention[:, 0]]
    searches = active = [_WindowSearch(fusion, model, settings, frames) for frames in lengths]
    while True:
        frames = _attended_frames(predictions.attention)
        rows = zip(active, predictions.logprobs, frames, strict=True)
        chosen = [search.advance(logprobs, at) for search, logprobs, at in rows]
        going = [place for place, (parents, _) in enumerate(chosen) if parents]
        if not going:
            return [search.lattice(weights) for search in searches]
        active, width = [active[place] for place in going], max(len(each) for each, _ in chosen)
        # A window with fewer hypotheses than the others repeats its last, and ignores the results.
        padded = [
            [each + each[-1:] * (width - len(each)) for each in chosen[place]] for place in going
        ]
        parents, pieces = np.array(padded, np.int32).swapaxes(0, 1).copy()
        predictions = steps.step(np.array(going, np.int32), parents, pieces)
