"""Static interpolation: several n-gram models merged into one."""

from collections.abc import Sequence

import numpy as np

from wfstlm.io.progress import tracked
from wfstlm.io.scratch import Scratch
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.tables import assemble, merge_links, normalise, tables_of
from wfstlm.text.vocabulary import union
from wfstlm_kernels.trie import LOG_ZERO
from wfstlm_kernels.words import START, UNKNOWN


def merge_models(models: Sequence[NgramModel], weights: Sequence[float]) -> NgramModel:
    """One back-off model over the union of the models' words and n-grams.

    A listed n-gram gets exactly the weighted sum of the models' probabilities. Back-off weights
    then make each context sum to one. The words that a model lacks share its `<unk>` unigram.
    """
    vocabulary = union(model.vocabulary for model in models)
    parts = [tables_of(model) for model in models]
    shapes = [(m.vocabulary, [t.links for t in p]) for m, p in zip(models, parts, strict=True)]
    merged = list(merge_links(vocabulary, shapes, Scratch()))
    mixed = [np.full(len(links), -np.inf, np.float32) for links, _ in merged]
    members = enumerate(zip(parts, weights, strict=True))
    for index, (tables, weight) in tracked(members, "models mixed", len(parts)):
        share = tables[0].logprob[UNKNOWN] - np.log1p(len(vocabulary) - len(tables[0].links))
        logprob, backoff = np.full(1, share, np.float32), np.zeros(1, np.float32)
        for level, (links, places) in enumerate(merged):
            logprob = logprob[links.suffix] + backoff[links.parent]
            backoff = np.zeros(len(links), np.float32)
            if level < len(tables):
                logprob[places[index]] = tables[level].logprob
            if level + 1 < len(tables):
                backoff[places[index]] = tables[level].backoff
            if level == 0:
                logprob[UNKNOWN] = share
            if weight > 0:
                np.logaddexp(mixed[level], logprob + np.float32(np.log(weight)), out=mixed[level])
    mixed[0][START] = LOG_ZERO
    mixed[0] -= np.logaddexp.reduce(mixed[0].astype(np.float64))
    return assemble(vocabulary, normalise([links for links, _ in merged], mixed))
