"""Whether two systems differ: the matched-pairs test of Gillick and Cox, and a paired bootstrap."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from wfstlm.evaluate.alignment import Step
from wfstlm.evaluate.bootstrap import bootstrap_interval, errors_and_words, percent
from wfstlm.evaluate.texts import Hypotheses, read_side
from wfstlm.evaluate.wer import ErrorRate, Scoring, score_transcripts
from wfstlm.text.transcripts import Transcripts

_LEVEL = 0.05
_BOUNDARY_WORDS = 2


@dataclass(frozen=True)
class Comparison:
    """The result of comparing two systems on the same references.

    Attributes:
        first: The error rate of the first system.
        second: The error rate of the second system.
        difference: The second's WER less the first's, in points. It is below 0 if the second is
            better.
        interval: The 95% paired bootstrap interval of `difference`.
        p_value: The two-sided p-value of the matched-pairs sentence-segment word error (MAPSSWE)
            test.
        z: That test's statistic, which has the sign of the difference in errors.
        segments: The number of segments in that test.
    """

    first: ErrorRate
    second: ErrorRate
    difference: float
    interval: tuple[float, float]
    p_value: float
    z: float
    segments: int

    @property
    def significant(self) -> bool:
        """Whether `p_value` is below 0.05."""
        return self.p_value < _LEVEL


def compare_systems(
    references: Transcripts,
    first: Hypotheses,
    second: Hypotheses,
    *,
    ignore_case: bool = False,
    normalize: str | None = None,
    seed: int = 0,
) -> Comparison:
    """Score two systems as `word_error_rate` does, and test their difference as `sc_stats` does.

    The test and the bootstrap also work on one reference for a whole recording.

    Args:
        references: What was said, in any form that `word_error_rate` takes.
        first: The first system's hypotheses, in any form that `word_error_rate` takes.
        second: The second system's hypotheses.
        ignore_case: As in `word_error_rate`.
        normalize: As in `word_error_rate`.
        seed: The seed of the bootstrap.

    Returns:
        Both error rates, their difference with its interval, and the test's result.

    Examples:
        >>> import wfstlm
        >>> references = {"a": "the cat sat down"}
        >>> result = wfstlm.compare_systems(references, {"a": "a cat sat"}, references)
        >>> result.difference, result.significant
        (-50.0, False)
    """
    wanted = read_side(references)
    one, other = (
        score_transcripts(wanted, each, ignore_case=ignore_case, normalize=normalize)
        for each in (first, second)
    )
    return compare_scorings(one, other, seed)


def compare_scorings(first: Scoring, second: Scoring, seed: int) -> Comparison:
    """Compare two scorings of the same references."""
    gains = [
        gain
        for one, other in zip(first.alignments, second.alignments, strict=True)
        for gain in _segment_differences(one.steps, other.steps)
    ]
    # Segments are taken as independent, so their mean difference is near normal. With no spread
    # there is no estimate of its variance, and like sc_stats we then claim nothing.
    spread = float(np.std(gains, ddof=1)) if len(set(gains)) > 1 else math.inf
    z = sum(gains) / (spread * math.sqrt(len(gains) or 1)) + 0.0
    counts = np.hstack([errors_and_words(each.alignments) for each in (first, second)])
    interval = bootstrap_interval(counts, lambda sums: percent(sums[:, 2:]) - percent(sums), seed)
    difference, p_value = second.total.wer - first.total.wer, math.erfc(abs(z) / math.sqrt(2))
    return Comparison(first.total, second.total, difference, interval, p_value, z, len(gains))


def _places(steps: list[Step]) -> Iterator[tuple[int, int, bool]]:
    """Yield the errors at each reference word, and then at the end of the utterance.

    An item has the number of insertions before the word, whether the word is wrong, and whether it
    is correct. At the end it is neither.
    """
    inserted = 0
    for step in steps:
        if step.kind == "I":
            inserted += 1
        else:
            yield inserted, step.kind != "C", step.kind == "C"
            inserted = 0
    yield inserted, 0, False


def _segment_differences(first: list[Step], second: list[Step]) -> Iterator[int]:
    """Yield the second's errors less the first's, in each segment of an utterance that has any.

    A segment ends where both systems have two words in a row right. Where they chose alternatives
    of unequal length, reference words are still matched by their number, as in sc_stats.
    """
    ours = theirs = run = 0
    for one, other in zip_longest(_places(first), _places(second), fillvalue=(0, 0, False)):
        ours, theirs = ours + one[0] + one[1], theirs + other[0] + other[1]
        run = (0 if one[0] or other[0] else run) + 1 if one[2] and other[2] else 0
        if run >= _BOUNDARY_WORDS and (ours or theirs):
            yield theirs - ours
            ours = theirs = 0
    if ours or theirs:
        yield theirs - ours
