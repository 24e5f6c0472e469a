"""From a user's texts, count files and sentence weights to counts."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from wfstlm.defaults import ORDER
from wfstlm.io.container import container_of, is_container
from wfstlm.io.lines import read_lines
from wfstlm.io.scratch import Scratch, release
from wfstlm.io.streams import StrPath, open_input
from wfstlm.ngram.counting import check_order, count_blocks
from wfstlm.ngram.counts import NgramCounts, merge_counts, stored_counts
from wfstlm.runtime.cluster import Workers
from wfstlm.runtime.errors import error_at, require
from wfstlm.runtime.progress import progress
from wfstlm.text.corpus import Corpus, Text, blocks_of, corpus_blocks, renumber, text_files
from wfstlm.text.limiting import limit_vocabulary
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import DoubleArray

Countable = Text | NgramCounts
"""Text, counts, or files of either."""

SentenceWeights = StrPath | Sequence[float]

_GRAIN = 2.0**-24  # Multiples of this add up exactly, in whatever order runs are merged.
_MAX_WEIGHT = 1e6


def _sentence_weights(given: SentenceWeights) -> DoubleArray:
    """Read and check the weights, and round them up to multiples of _GRAIN."""

    def read(path: StrPath) -> Iterator[float]:
        for number, line in read_lines(path):
            try:
                weight = float(line.split()[-1])
            except ValueError:
                weight = -1
            if not 0 <= weight <= _MAX_WEIGHT:
                raise error_at(
                    path, f"expected a weight such as 0.5, up to a million: {line[-20:]}", number
                )
            yield weight

    weights = np.fromiter(read(given) if isinstance(given, str | os.PathLike) else given, float)
    if isinstance(given, str | os.PathLike) and not weights.any():
        raise error_at(given, "has no weight above 0")
    require(
        weights.any() and ((weights >= 0) & (weights <= _MAX_WEIGHT)).all(),
        f"sentence weights must be from 0 to {_MAX_WEIGHT:g}, and not all 0",
    )
    return np.ceil(weights / _GRAIN) * _GRAIN


def _is_text(path: StrPath) -> bool:
    """Whether a file is text. A pipe can be read only once, so it is assumed to be text here."""
    if path == "-" or not Path(path).is_file():
        return True
    with open_input(path) as source:
        return not is_container(source)


def _blocks(text: Countable, found: list[NgramCounts], jobs: int | None) -> Iterator[Corpus]:
    """Yield the blocks of the texts, and append any counts among the inputs to `found`."""
    if isinstance(text, NgramCounts):
        found.append(text)
    elif isinstance(text, Corpus):
        yield from corpus_blocks(text)
    else:
        files, paths = text_files(text)
        for path in sorted(paths, key=_is_text):  # Count files settle the order, so they go first.
            with open_input(path) as source:
                if is_container(source):
                    found.append(stored_counts(container_of(source)))
                else:
                    yield from blocks_of(source, files, jobs)


def gather_counts(
    text: Countable,
    order: int | None,
    vocabulary: Vocabulary | int | None,
    sentence_weights: SentenceWeights | None,
    min_count: float,
    scratch: Scratch,
    pool: Workers | None = None,
) -> NgramCounts:
    """Count the texts and add the count files, with the arguments of `count_ngrams`.

    If `min_count` is above 0, words whose count is no more than that become `<unk>`.
    """
    check_order(ORDER if order is None else order)
    weights = None if sentence_weights is None else _sentence_weights(sentence_weights)
    parts: list[NgramCounts] = []
    rest = _blocks(text, parts, scratch.jobs)
    first = next(rest, None)
    order = order or min((part.order for part in parts), default=ORDER)

    def announced() -> Iterator[Corpus]:
        assert first is not None
        with progress("words read") as advance:
            yield first
            for block in rest:
                yield block
                advance(len(block))

    counted = []
    if first is not None:
        blocks: Iterable[Corpus] = announced()
        if isinstance(vocabulary, Vocabulary):
            blocks = (renumber(block, vocabulary) for block in blocks)
        if isinstance(vocabulary, int) or min_count:
            size = vocabulary if isinstance(vocabulary, int) else None
            blocks = limit_vocabulary(blocks, size, min_count, scratch)
        counted.append(count_blocks(blocks, order, scratch, weights, pool))
    for part in parts:
        require(part.order >= order, f"counts of order {part.order} cannot give order {order}")
        require(
            vocabulary in (None, part.vocabulary) and weights is None and not min_count,
            "the vocabulary and the sentence weights are set when the text is counted, not later",
        )
    release()
    return merge_counts(parts + counted, order, scratch)
