"""Training a reranker on lattices or N-best lists."""

import numpy as np

from wfstlm import defaults
from wfstlm.lattice.formats.files import Lattices, each_lattice
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import nbest_paths
from wfstlm.models.reranker.fitting import best_variance, fit
from wfstlm.models.reranker.lists import Example, ngram_features
from wfstlm.models.reranker.model import MAX_ORDER, METHODS, Reranker
from wfstlm.rescore.references import check_ids, error_counter, folded_words
from wfstlm.runtime.errors import require
from wfstlm.text.transcripts import Transcripts, words_by_id
from wfstlm_kernels.lattice.shortest_path import NO_WORD, arc_costs


def train_reranker(
    lists: Lattices,
    references: Transcripts,
    *,
    method: str = defaults.RERANKER_METHOD,
    order: int = defaults.RERANKER_ORDER,
    n: int = defaults.NBEST,
    freedom: float | None = None,
) -> Reranker:
    """Learn weights of n-grams that, added to the scores of hypotheses, lower the errors.

    Args:
        lists: Lattices or N-best lists, or their file.
        references: The reference transcript of each list, by its id.
        method: "perceptron", "mert", "gclm" or "wgclm".
        order: The length of the longest n-grams, from 1 to 3.
        n: How many of the best word sequences each lattice gives.
        freedom: The perceptron's learning rate, or else the variance of a Gaussian prior on the
            weights. By default it is chosen by holding back each third of the lists in turn.

    Returns:
        An `Unnormalized` model for `rescore_lattices`.
    """
    require(method in METHODS, f"the method must be one of {', '.join(METHODS)}, not {method}")
    require(order in range(1, MAX_ORDER + 1), f"the order must be 1 to {MAX_ORDER}, not {order}")
    require(
        freedom is None or 1e-6 <= freedom <= 1e4,
        f"the freedom must be from 0.000001 to 10,000, not {freedom}",
    )
    words, ids, examples = words_by_id(references), [], []
    for lattice in each_lattice(lists):
        ids.append(lattice.id)
        if lattice.id in words:
            examples.append(_example(lattice, words[lattice.id], n))
    require(ids, "there are no lists to train on")
    check_ids(words, ids)
    examples = [each for each in examples if min(each.errors) < max(each.errors)]
    require(len(examples) > 1, "training needs two lists whose hypotheses differ in their errors")
    vocabulary, keys, matrix = ngram_features(examples, order)
    require(len(keys), "the hypotheses of each list have the same n-grams; raise the order")
    freedom = best_variance(matrix, method) if freedom is None else float(freedom)
    weights = fit(matrix, method, freedom).astype(np.float32)
    return Reranker(vocabulary, method, keys[weights != 0], weights[weights != 0])


def _example(lattice: Lattice, reference: list[str], n: int) -> Example:
    paths, weights = nbest_paths(lattice, n), lattice.weights
    hypotheses = [path["word"][path["word"] != NO_WORD] for path in paths]
    errors_of = error_counter(lattice, folded_words(" ".join(reference)), folded_words)
    return Example(
        lattice.words,
        hypotheses,
        [-arc_costs(path, weights.lm_weight, weights.word_bonus).sum() for path in paths],
        [errors_of(each) for each in hypotheses],
    )
