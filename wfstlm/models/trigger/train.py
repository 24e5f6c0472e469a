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
_MOST_OF_A_TRIGGER = 32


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
    """Find words that make others likelier within `window` tokens, to interpolate with an n-gram.

    The n-gram is `ngram`, or else is trained on the same text. The model keeps every word that
    triggers itself, and the `pairs` other pairs of most mutual information. They get `weight`.
    """
    from scipy.sparse import coo_array

    settings = TriggerModel._checked({"weight": weight})
    window = int(WINDOW.check("the window", window))
    pairs = int(Range(0, 10**9).check("pairs", pairs))
    ngram, corpus = background(text, order, ngram, vocabulary, jobs)
    collection, bounds = Collection.of(corpus), document_bounds(corpus)
    places = np.argsort(corpus.ids, kind="stable")
    stops = np.minimum(bounds[1:].repeat(np.diff(bounds))[places], places + window + 1)
    trigger, word, information, rise = best_pairs(
        corpus.ids, places, stops, collection.counts, _LEAST_COUNT, _MOST_OF_A_TRIGGER
    )
    own = trigger == word
    kept = best_units(np.where(own, np.inf, information), int(own.sum()) + pairs)
    log.info("%d words trigger themselves, and %d pairs others", own.sum(), len(kept) - own.sum())
    matrix = coo_array((rise[kept], (word[kept], trigger[kept])), (len(corpus.vocabulary),) * 2)
    return TriggerModel(ngram, settings, Triggers(collection, Postings.of(matrix), window))
