"""Searching a batch of windows, each in its language. This is the work of one job."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wfstlm.acoustic.attention_input import AttentionInput
from wfstlm.decode.attention.beam_search import beam_search
from wfstlm.decode.attention.setup import AttentionSetup
from wfstlm.lattice.lattice import Lattice, weighted_costs
from wfstlm.lattice.paths import best_words, nbest_arcs, prune_lattice
from wfstlm.lattice.weights import Weights
from wfstlm.runtime.devices import torch_threads
from wfstlm.text.spoken.languages import language_code
from wfstlm_kernels.core.jit import FloatArray

# These are the thresholds of the reference implementation (Radford et al., 2023, section 4.5).
_NO_SPEECH, _LEAST_LOGPROB = 0.6, -1.0
# Detectors confuse the languages of each group, and an n-gram of one serves the others.
_ALIKE = {"bs": "hr", "sr": "hr", "ms": "id", "yue": "zh", "jw": "jv"}


class WindowResult(NamedTuple):
    """What was found in a window."""

    lattice: Lattice | None  # None if it has no speech.
    language: str


def is_same_language(first: str, second: str) -> bool:
    """Whether two codes, with or without a region, stand for one language."""
    codes = (language_code(code).partition("_")[0] for code in (first, second))
    return len({_ALIKE.get(code, code) for code in codes}) == 1


def weights_for(setup: AttentionSetup, language: str) -> Weights:
    """Return the weights for speech in `language`. G counts only in that of its text."""
    if is_same_language(language, setup.language):
        return setup.weights
    return replace(setup.weights, lm_weight=0.0, word_bonus=0.0)


@dataclass(frozen=True)
class WindowSearch:
    """A search with its model. Threads may share one, and it can be pickled."""

    setup: AttentionSetup
    acoustic: AttentionInput
    lattice_beam: float

    def weights_for(self, language: str) -> Weights:
        return weights_for(self.setup, language)

    def search(self, batch: tuple[Sequence[FloatArray], str | None]) -> list[WindowResult]:
        """Search windows of samples, in the given language or else each in its own."""
        windows, language = batch
        model, setup = self.acoustic.model, self.setup
        with torch_threads(1) if self.acoustic.uses_torch else nullcontext():
            steps = model.start(windows, language)
            languages, no_speech = list(steps.languages), steps.no_speech.tolist()
            weights, *others = dict.fromkeys(map(self.weights_for, languages))
            if others:  # One search has one set of weights.
                pairs = zip(windows, languages, strict=True)
                return [self.search(([samples], code))[0] for samples, code in pairs]
            found = beam_search(setup.fusion(self.acoustic), model, steps, weights, setup.beam)
        return list(map(self._result, found, windows, languages, no_speech))

    def _result(
        self, lattice: Lattice, samples: FloatArray, language: str, no_speech: float
    ) -> WindowResult:
        if no_speech > _NO_SPEECH and self._mean_logprob(lattice) < _LEAST_LOGPROB:
            return WindowResult(None, language)
        lattice = prune_lattice(lattice, self.lattice_beam)
        frames = int(len(samples) / self.acoustic.rate / self.acoustic.frame_seconds)
        for name in ("start", "end"):  # The model also attends to a window's padding.
            lattice.arcs[name] = np.minimum(lattice.arcs[name], frames)
        return WindowResult(lattice, language)

    def _mean_logprob(self, lattice: Lattice) -> float:
        """Return the model's log-probability for each piece of the best path, and its end.

        A lattice has only words, so the pieces are counted by taking the longest that fits.
        """
        (path,) = nbest_arcs(lattice, weighted_costs(lattice), 1)
        pieces, count = set(self.acoustic.model.pieces), 1
        for rest in (f" {word}".encode() for word in best_words(lattice)):
            while rest:
                fitting = (size for size in range(len(rest), 1, -1) if rest[:size] in pieces)
                rest, count = rest[next(fitting, 1) :], count + 1
        return -float(lattice.arcs["acoustic"][path].sum()) / count
