"""Setting a part of a text aside, to tune and report on."""

import numpy as np

from wfstlm.text.corpus import Corpus, document_bounds
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import BoolArray
from wfstlm_kernels.core.word_numbering import END

_SHARE, _MOST_TOKENS = 0.06, 30_000
_LEAST_PARTS = 3


def split_held_out(corpus: Corpus) -> tuple[Corpus, Corpus]:
    """The training part and the held-out part. A text of one sentence is both.

    Whole documents are held out where they are short enough, and otherwise long runs of sentences,
    from all over the text. Single sentences would be too much like their neighbours.
    """
    ends = np.flatnonzero(corpus.ids == END) + 1
    if len(ends) < 2:
        return corpus, corpus
    wanted = min(_SHARE * len(corpus), _MOST_TOKENS)
    starts, documents = np.append(0, ends[:-1]), document_bounds(corpus)
    document = np.searchsorted(documents, starts, "right") - 1
    stretch = (starts - documents[document]) // max(wanted / _LEAST_PARTS, 1)
    part = np.cumsum((np.diff(document, prepend=-1) != 0) | (np.diff(stretch, prepend=-1) != 0)) - 1
    parts = int(part[-1]) + 1
    count = int(np.clip(round(parts * wanted / len(corpus)), 1, parts - 1))
    chosen = (2 * np.arange(count) + 1) * parts // (2 * count)
    held = np.isin(part, chosen).repeat(ends - starts)
    return _selected(corpus, ~held), _selected(corpus, held)


def _selected(corpus: Corpus, keep: BoolArray) -> Corpus:
    """The tokens in `keep`, over their own words. A gap starts a new document."""
    used = np.flatnonzero(np.bincount(corpus.ids[keep])).tolist()
    vocabulary = Vocabulary(map(corpus.vocabulary.words.__getitem__, used))
    bounds = np.union1d(corpus.breaks, np.flatnonzero(np.diff(keep)) + 1)
    breaks = np.unique(np.append(0, np.cumsum(keep))[bounds])
    return Corpus(vocabulary, vocabulary.encode(corpus.vocabulary)[corpus.ids[keep]], breaks)
