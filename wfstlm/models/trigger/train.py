"""Choosing trigger pairs by mutual information."""

import numpy as np

from wfstlm import defaults
from wfstlm.io.streams import StrPath
from wfstlm.models.interpolated.background import background
from wfstlm.models.interpolated.model import Range
from wfstlm.models.retrieval.collection import Collection
from wfstlm.models.retrieval.index import Postings, best_units
from wfstlm.models.trigger.model import WINDOW, TriggerModel, Triggers
from wfstlm.ngram.model import NgramModel
from wfstlm.runtime.errors import log
from wfstlm.text.corpus import Text, document_bounds
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.models.trigger_pairs import best_pairs

_LEAST_COUNT = 3
_MOST_PAIRS_PER_TRIGGER = 32


def train_trigger(
    text: Text,
    *,
    order: int | None = None,
    ngram: NgramModel | StrPath | None = None,
    vocabulary: Vocabulary | None = None,
    window: int = defaults.TRIGGER_WINDOW,
    pairs: int = defaults.TRIGGER_PAIRS,
    weight: float = defaults.TRIGGER_WEIGHT,
    jobs: int | None = None,
) -> TriggerModel:
    """Find words that make later words likelier, and interpolate those pairs with an n-gram.

    Args:
        text: The training text, with a blank line between documents.
        order: The order of the n-gram that is trained on `text`; by default 3.
        ngram: An n-gram, or its file, to use instead. Leave out `order` and `vocabulary` with it.
        vocabulary: The model's words; by default those of the text.
        window: The number of tokens for which a trigger stays in the history.
        pairs: The number of pairs of different words to keep, by their mutual information. Every
            word that triggers itself is kept too.
        weight: The weight of the triggers in the interpolation with the n-gram.
        jobs: The number of threads for the n-gram; by default one for each core.

    Returns:
        The interpolated model.

    Examples:
        >>> import wfstlm
        >>> lines = ["the bank lends money", "", "the river floods fields", ""] * 5
        >>> model = wfstlm.train_trigger(wfstlm.Corpus.from_sentences(lines), order=1)
        >>> related, unrelated = (
        ...     wfstlm.perplexity(model, wfstlm.Corpus.from_sentences([line])).perplexity
        ...     for line in ("river floods fields", "bank floods fields")
        ... )
        >>> related < unrelated
        True
    """
    from scipy.sparse import coo_array

    settings = TriggerModel.checked_settings({"weight": weight})
    window = int(WINDOW.check("the window", window))
    pairs = int(Range(0, 10**9).check("pairs", pairs))
    ngram, corpus = background(text, order, ngram, vocabulary, jobs)
    collection, bounds = Collection.of(corpus), document_bounds(corpus)
    places = np.argsort(corpus.ids, kind="stable")
    stops = np.minimum(bounds[1:].repeat(np.diff(bounds))[places], places + window + 1)
    trigger, word, information, rise = best_pairs(
        corpus.ids, places, stops, collection.counts, _LEAST_COUNT, _MOST_PAIRS_PER_TRIGGER
    )
    is_self = trigger == word
    kept = best_units(np.where(is_self, np.inf, information), int(is_self.sum()) + pairs)
    selves = is_self.sum()
    log.info("%d words trigger themselves, and %d pairs others", selves, len(kept) - selves)
    matrix = coo_array((rise[kept], (word[kept], trigger[kept])), (len(corpus.vocabulary),) * 2)
    return TriggerModel(ngram, settings, Triggers(collection, Postings.of(matrix), window))
