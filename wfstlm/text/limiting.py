"""Keeping only the frequent words of a text."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from wfstlm.io.container import pack_strings, unpack_strings
from wfstlm.io.scratch import Scratch, replayed
from wfstlm.runtime.errors import require
from wfstlm.text.corpus import Corpus
from wfstlm.text.vocabulary import SPECIAL, Vocabulary
from wfstlm_kernels.core.jit import Array


def limit_vocabulary(
    blocks: Iterable[Corpus], size: int | None, min_count: float, scratch: Scratch
) -> Iterator[Corpus]:
    """Keep the `size` most frequent words with a count above `min_count`; others become `<unk>`.

    Ties go to the word that sorts first. The text is read once, so it may come from a pipe.
    """
    require(size is None or size >= 1, f"a vocabulary needs 1 word or more, not {size}")
    counts = Counter[str]()

    def counted() -> Iterator[Array]:
        for block in blocks:
            found = np.bincount(block.ids, minlength=len(block.vocabulary)).tolist()
            counts.update(dict(zip(block.vocabulary, found, strict=True)))
            yield from (pack_strings(block.vocabulary.words), block.ids)

    with replayed(counted(), scratch) as arrays:
        ranked = [(-n, word) for word, n in counts.items() if n > min_count and word not in SPECIAL]
        vocabulary = Vocabulary(word for _, word in sorted(ranked)[:size])
        for words, ids in zip(arrays, arrays, strict=True):
            renumber = vocabulary.encode(unpack_strings(words))
            yield Corpus(vocabulary, renumber[ids], np.zeros(0, np.int64))
