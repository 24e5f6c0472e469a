"""Word error rate."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from wfstlm.io.errors import log, require, some
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import best_path
from wfstlm.text.transcripts import Transcripts, words_by_id
from wfstlm_kernels.edits import MAX_LENGTH, count_edits


@dataclass(frozen=True)
class ErrorRate:
    """`wer` is `errors` as a percentage of `words`, the words of the references."""

    wer: float
    errors: int
    words: int
    substitutions: int
    deletions: int
    insertions: int
    utterances: int


def word_error_rate(
    references: Transcripts,
    hypotheses: Transcripts | Iterable[Lattice],
    *,
    ignore_case: bool = False,
) -> ErrorRate:
    """Count the fewest edits between texts with the same id. A lattice stands for its best path.

    A reference with no hypothesis counts as all deletions, with a warning.

    >>> word_error_rate({"a": "the cat sat"}, {"a": "a cat sat down"}).errors
    2
    """
    if not isinstance(hypotheses, str | os.PathLike | Mapping):
        hypotheses = [best_path(each) if isinstance(each, Lattice) else each for each in hypotheses]
    wanted, found = words_by_id(references), words_by_id(hypotheses)
    words = sum(map(len, wanted.values()))
    require(words, "the references have no words")
    require(
        wanted.keys() & found.keys(),
        f"no id is both in the references ({some(list(wanted), 2)}) "
        f"and in the hypotheses ({some(list(found), 2)})",
    )
    if missing := [name for name in wanted if name not in found]:
        log.warning("%d references have no hypothesis: %s", len(missing), some(missing))
    if surplus := [name for name in found if name not in wanted]:
        log.warning("%d hypotheses have no reference: %s", len(surplus), some(surplus))
    edits = np.zeros(3, np.int64)
    for name, reference in wanted.items():
        both = [*reference, *found.get(name, ())]
        require(len(both) <= MAX_LENGTH, f"{name} has over {MAX_LENGTH:,} words")
        both = list(map(str.casefold, both)) if ignore_case else both
        number = {word: index for index, word in enumerate(both)}
        ids = np.fromiter(map(number.__getitem__, both), np.int32, len(both))
        edits += count_edits(ids[: len(reference)], ids[len(reference) :])
    errors = int(edits.sum())
    if not ignore_case and 2 * errors > words and _differ_in_case(wanted, found):
        log.warning("the references and hypotheses differ in case; --ignore-case overlooks that")
    substitutions, deletions, insertions = edits.tolist()
    rate = 100 * errors / words
    return ErrorRate(rate, errors, words, substitutions, deletions, insertions, len(wanted))


def _differ_in_case(*sides: dict[str, list[str]]) -> bool:
    texts = ["".join(map("".join, side.values())) for side in sides]
    return all(texts) and texts[0].isupper() != texts[1].isupper()
