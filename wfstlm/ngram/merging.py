"""Static interpolation: several n-gram models merged into one."""

from collections.abc import Iterator, Sequence

import numpy as np

from wfstlm.io.scratch import Scratch
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.tables import Links, assemble, merge_links, normalise, tables_of
from wfstlm.runtime.progress import tracked
from wfstlm.text.vocabulary import Vocabulary, union
from wfstlm_kernels.core.jit import FloatArray
from wfstlm_kernels.core.word_numbering import START, UNKNOWN
from wfstlm_kernels.ngram.backoff_lookup import EMPTY, LOG_ZERO


def merge_models(models: Sequence[NgramModel], weights: Sequence[float]) -> NgramModel:
    """Build one back-off model over the union of the models' words and n-grams.

    A listed n-gram gets exactly the probability that a `Mixture` of the models gives it. Back-off
    weights then make each context sum to one.
    """
    vocabulary = union(model.vocabulary for model in models)
    shapes = [(model.vocabulary, [table.links for table in tables_of(model)]) for model in models]
    merged = [links for links, _ in merge_links(vocabulary, shapes, Scratch())]
    del shapes
    mixed = [np.full(len(links), -np.inf, np.float32) for links in merged]
    members = [pair for pair in zip(models, weights, strict=True) if pair[1] > 0]
    for model, weight in tracked(members, "models mixed", len(members)):
        for total, logprob in zip(mixed, logprobs_on(model, vocabulary, merged), strict=True):
            logprob += np.float32(np.log(weight))
            np.logaddexp(total, logprob, out=total)
    mixed[0][START] = LOG_ZERO
    mixed[0] -= np.logaddexp.reduce(mixed[0].astype(np.float64))
    return assemble(vocabulary, normalise(merged, mixed))


def logprobs_on(
    model: NgramModel, vocabulary: Vocabulary, merged: Sequence[Links]
) -> Iterator[FloatArray]:
    """Yield for each order the model's scores of the `merged` n-grams, which are over `vocabulary`.

    A word that the model lacks is read as `<unk>` in a context. As the predicted word it gets an
    equal share of the probability of `<unk>`.
    """
    words, states = model.vocabulary.encode(vocabulary), np.full(1, EMPTY, np.int32)
    sharing = np.float32(np.log(np.count_nonzero(words == UNKNOWN)))
    for level, links in enumerate(merged):
        words = words[links.suffix] if level else words
        logprob, states = model.step(states[links.parent], words)
        logprob[words == UNKNOWN] -= sharing
        yield logprob
