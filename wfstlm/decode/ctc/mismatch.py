"""Noticing that a graph does not fit the scores, and naming the likely cause.

The greedy path, the best label of each frame, depends on the model alone. With a graph that fits,
the LM knows most of its words, and the search changes few of its letters, however hard the audio.
"""

import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from difflib import SequenceMatcher
from functools import cached_property
from string import punctuation

import numpy as np

from wfstlm.acoustic.scores import padding, warn_of_wrong_blank
from wfstlm.graph.lexicon import Lexicon
from wfstlm.graph.scripts import UNSPACED, sample_of
from wfstlm.runtime.errors import WfstlmError, log, some
from wfstlm.text.vocabulary import Vocabulary, in_case_of
from wfstlm_kernels.core.jit import Array
from wfstlm_kernels.fst.flat_fst import GAP

_FEWEST_FRAMES = 20
_TELLING_FRAMES = 50  # The check of the blank needs so many.
_PIECE_FRAMES, _MOST_FRAMES = 1000, 2000  # The limits for each utterance and for the whole run.
_FEWEST_LABELS = 100
_LEAST_KNOWN = 0.35  # The share of the greedy path's letters that lie in words of the LM.
_LEAST_ALIKE = 0.6  # The share of letters that the result and the greedy path have in common.
_MOST_IDLE = 0.1  # The share of the greedy path's labels that spell nothing.
_LONGEST_WORD = 20  # A mean word length above this many letters means that gaps are missed.


class MismatchCheck:
    """Looks at the first frames of a run, and warns at most once. Threads may share one.

    `vocabulary` has the LM's words, and is None if it is over labels. With `blank_only`, as for a
    grammar, the result may be far from the greedy path by design.
    """

    def __init__(self, lexicon: Lexicon, vocabulary: Vocabulary | None, blank_only: bool) -> None:
        self._lexicon, self._blank_only = lexicon, blank_only
        self._vocabulary = vocabulary if lexicon.listed is None else None
        self._lock = threading.Lock()
        self._frames_left, self._blank_seen = _MOST_FRAMES, False
        self._emitted, self._unknown = Counter[int](), Counter[str]()
        self._letters = self._words = self._far = self._pieces = self._lead = 0

    @cached_property
    def _characters(self) -> Vocabulary | None:
        """The LM's characters if its words are not parted by gaps, and otherwise None."""
        lexicon, vocabulary = self._lexicon, self._vocabulary
        if vocabulary is None:
            return None
        words = sample_of(vocabulary)
        unspaced = 4 * sum(bool(UNSPACED.search(word)) for word in words) > len(words)
        if lexicon.tokens.has_gap and (lexicon.tokens.legacy or not unspaced):
            return None
        return Vocabulary(set("".join(vocabulary.words)))

    def add_scores(self, scores: Array, decode: Callable[[Array], list[str]]) -> None:
        """Add the first frames of `scores` to the evidence. `decode` gives the search's words."""
        # A trial run holds warnings back with a filter, and must not use up the only one.
        if self._frames_left <= 0 or log.filters or not self._lock.acquire(blocking=False):
            return
        try:
            with suppress(WfstlmError):  # The search proper reports bad scores.
                self._add_scores(scores[:_PIECE_FRAMES], decode)
        finally:
            self._lock.release()

    def _add_scores(self, scores: Array, decode: Callable[[Array], list[str]]) -> None:
        scores, tokens = scores[~padding(scores)], self._lexicon.tokens
        if len(scores) >= _TELLING_FRAMES and not self._blank_seen:
            self._blank_seen = True
            if warn_of_wrong_blank(scores, tokens) or self._blank_only:
                self._frames_left = 0
        if len(scores) < _FEWEST_FRAMES or self._blank_only or self._frames_left <= 0:
            return
        self._frames_left -= len(scores)
        result, best = decode(scores), scores.argmax(axis=1)
        path = best[(np.diff(best, prepend=-1) != 0) & (best != tokens.blank)].tolist()
        self._emitted.update(path)
        if units := [unit for column in path for unit in tokens.labels[column]]:
            self._compare(units, result)
        if self._emitted.total() >= _FEWEST_LABELS and (cause := self._cause()):
            self._frames_left = 0
            log.warning("the graph does not seem to fit the scores: %s", cause)

    def _compare(self, units: list[int], result: list[str]) -> None:
        lexicon = self._lexicon
        if lexicon.listed is None:
            words = [word.strip(punctuation) for word in lexicon.write(units).split()]
            greedy, found = "".join(words).lower(), "".join(result).lower()
        else:
            words, said = [], (each for word in result for each in lexicon.pronounce(word)[:1])
            greedy, found = ("".join(x).replace(chr(GAP), "") for x in (map(chr, units), said))
        self._pieces += 1
        is_far = SequenceMatcher(None, greedy, found, autojunk=False).ratio() < _LEAST_ALIKE
        self._far += is_far
        self._lead += len(greedy) if is_far else -len(greedy)  # A few short ones prove nothing.
        if (vocabulary := self._vocabulary) is not None:
            if self._characters is not None:
                words, vocabulary = list("".join(words)), self._characters
            self._letters += sum(map(len, words))
            self._words += len(words)
            self._unknown.update(w for w in in_case_of(vocabulary, words) if w not in vocabulary)

    def _cause(self) -> str | None:
        tokens = self._lexicon.tokens
        unknown = sum(len(word) * count for word, count in self._unknown.items())
        knows_few = unknown > (1 - _LEAST_KNOWN) * self._letters
        if not knows_few and self._lead <= 0 and self._pieces:
            return None
        idle = Counter({c: count for c, count in self._emitted.items() if not tokens.labels[c]})
        if idle.total() > _MOST_IDLE * self._emitted.total():
            name = tokens.names[idle.most_common(1)[0][0]]
            return (
                f"the model often gives {name!r}, which spells nothing; if it parts words or is "
                "the blank, build the graph with --gap or --blank"
            )
        if not tokens.has_gap and self._lexicon.listed is None and not self._lexicon.cjk:
            return "no token is known to part words; build the graph with --gap if one does"
        if knows_few and self._letters > _LONGEST_WORD * self._words:
            return (
                "the model does not part words with the graph's gap; check the order of the "
                "tokens, or build the graph again, with --gap if another token parts them"
            )
        if knows_few:
            examples = some([word[:20] for word, _ in self._unknown.most_common(3)])
            return (
                f"the LM knows few of the words that the model hears, such as {examples}; check "
                "that the tokens are this model's, in order, and that the LM has words of its "
                "language"
            )
        return (
            f"the result is far from the model's own best path in {self._far} of {self._pieces} "
            "utterances; check that the tokens and the LM suit the model, and that the LM weight, "
            "the word bonus and the boosts are not too large"
        )
