"""Training a reranker on lattices or N-best lists."""

from collections.abc import Iterable
from itertools import chain, islice

import numpy as np

from wfstlm import defaults
from wfstlm.lattice.formats.files import Lattices, each_lattice
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import best_words, nbest_paths, nbest_tree
from wfstlm.lattice.spellings import with_plain_words
from wfstlm.models.reranker.fitting import best_variance, fit
from wfstlm.models.reranker.lists import Example, ngram_features
from wfstlm.models.reranker.model import MAX_ORDER, METHODS, Reranker
from wfstlm.rescore.references import References, check_ids, error_counter, folded_words
from wfstlm.runtime.errors import require
from wfstlm.text.comparison import Normalizer
from wfstlm.text.prose import is_prose
from wfstlm.text.transcripts import Transcripts, words_by_id
from wfstlm_kernels.lattice.shortest_path import NO_WORD, arc_costs

_SAMPLE = 32  # This many lists show whether the words are written.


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
    rest = iter(each_lattice(lists))
    first = list(islice(rest, _SAMPLE))
    require(first, "there are no lists to train on")
    written = is_prose([word for lattice in first for word in best_words(lattice)])
    examples = (_written_examples if written else _examples)(chain(first, rest), references, n)
    examples = [each for each in examples if min(each.errors) < max(each.errors)]
    require(len(examples) > 1, "training needs two lists whose hypotheses differ in their errors")
    vocabulary, keys, matrix = ngram_features(examples, order)
    require(len(keys), "the hypotheses of each list have the same n-grams; raise the order")
    freedom = best_variance(matrix, method) if freedom is None else float(freedom)
    weights = fit(matrix, method, freedom).astype(np.float32)
    return Reranker(vocabulary, method, keys[weights != 0], weights[weights != 0])


def _examples(lattices: Iterable[Lattice], references: Transcripts, n: int) -> list[Example]:
    words, ids, examples = words_by_id(references), [], []
    for lattice in lattices:
        ids.append(lattice.id)
        if lattice.id in words:
            reference = folded_words(" ".join(words[lattice.id]))
            examples.append(_example(lattice, reference, folded_words, n))
    check_ids(words, ids)
    return examples


def _written_examples(
    lattices: Iterable[Lattice], references: Transcripts, n: int
) -> list[Example]:
    """Errors are counted as tuning counts them, and n-grams have no capitals or punctuation."""
    held = [nbest_tree(lattice, n) for lattice in lattices]
    matched = References(references).matched({each.id: best_words(each) for each in held})
    return [
        _example(with_plain_words(each), matched.by_clip[each.id], matched.words_of, n)
        for each in held
        if each.id in matched.by_clip
    ]


def _example(lattice: Lattice, reference: list[str], words_of: Normalizer, n: int) -> Example:
    paths, weights = nbest_paths(lattice, n), lattice.weights
    hypotheses = [path["word"][path["word"] != NO_WORD] for path in paths]
    errors_of = error_counter(lattice, reference, words_of)
    return Example(
        lattice.words,
        hypotheses,
        [-arc_costs(path, weights.lm_weight, weights.word_bonus).sum() for path in paths],
        [errors_of(each) for each in hypotheses],
    )
