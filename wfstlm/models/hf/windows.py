"""A text as short rows of word pieces, which a transformer reads in batches."""

import numpy as np

from wfstlm.models.hf.network import Transformer
from wfstlm.models.hf.pieces import sentence_starts
from wfstlm.text.corpus import Corpus, document_bounds
from wfstlm_kernels.core.jit import Array, LongArray

LENGTH = 64  # An n-gram has no use for a longer history, and attention over one takes time.


class Windows:
    """Rows of a text: the model's first piece, and then `length` pieces from a word's start."""

    def __init__(self, network: Transformer, corpus: Corpus) -> None:
        first = sentence_starts(corpus.ids, document_bounds(corpus))
        self.pieces, bounds = network.pieces.of_words(corpus.vocabulary, corpus.ids, first)
        self.length = min(LENGTH, network.window - 1)
        self._starts, self.lead = bounds[:-1], int(network.pieces.start[0])

    def rows(self, firsts: Array) -> LongArray:
        """Return a row from the first word at or after each of these positions, wrapping around."""
        starts = self._starts.take(np.searchsorted(self._starts, firsts), mode="wrap")
        text = self.pieces.take(starts[:, None] + np.arange(self.length), mode="wrap")
        return np.insert(text.astype(np.int64), 0, self.lead, axis=1)

    def epoch(self, rng: np.random.Generator) -> LongArray:
        """Return the first positions of rows that cover the text once, in random order."""
        firsts = np.arange(0, len(self.pieces), self.length) + rng.integers(self.length)
        return rng.permutation(firsts % len(self.pieces))

    def sample(self, count: int) -> LongArray:
        """Return `count` rows that are spread evenly over the text."""
        return self.rows(np.arange(count) * len(self.pieces) // count)
