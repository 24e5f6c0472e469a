"""Rescoring lattices: the choice of method, and the default weights."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice

from threadpoolctl import threadpool_limits

from wfstlm.defaults import NBEST
from wfstlm.io.cluster import Workers, workers
from wfstlm.io.errors import log, require
from wfstlm.io.progress import progress
from wfstlm.lattice.files import Lattices, each_lattice
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import best_words
from wfstlm.lattice.weights import Weights
from wfstlm.models.loading import Models, as_models
from wfstlm.models.sampler import on_device
from wfstlm.ngram.model import NgramModel
from wfstlm.rescore.expansion import expand
from wfstlm.rescore.nbest import score_nbest
from wfstlm.rescore.scored import Scored, model_ids
from wfstlm.text.protocol import LanguageModel
from wfstlm.text.vocabulary import Vocabulary

_GROUP = 32  # Lattices whose hypotheses are scored together.
_LIST_WEIGHT = 0.3  # For N-best lists, whose score has no LM part to take a weight from.


def full_weights(first_pass: Weights, models: Sequence[LanguageModel]) -> Weights:
    """Weights with `model_weights`, or else the first pass's LM weight shared out.

    N-grams alone replace the first pass's model. Otherwise it keeps half of the weight.
    """
    if given := len(first_pass.model_weights):
        require(given == len(models), f"the weights are for {given} models, not {len(models)}")
        return first_pass
    total = first_pass.lm_weight or _LIST_WEIGHT
    kept = 0 if all(isinstance(model, NgramModel) for model in models) else first_pass.lm_weight / 2
    shares = ((total - kept) / len(models),) * len(models)
    return replace(first_pass, lm_weight=kept, model_weights=shares)


def _expand_group(ngrams: list[NgramModel], group: list[Lattice]) -> list[Scored]:
    return [expand(lattice, ngrams) for lattice in group]


def _score_group(n: int, models: Sequence[LanguageModel], group: list[Lattice]) -> list[Scored]:
    return score_nbest(group, models, n)


def score_lattices(
    lattices: Lattices,
    models: Sequence[LanguageModel],
    method: str | None,
    n: int,
    device: str,
    pool: Workers,
) -> Iterator[Scored]:
    require(models, "rescoring needs at least one model")
    ngrams = [model for model in models if isinstance(model, NgramModel)]
    exact = len(ngrams) == len(models)
    require(
        method in (None, "expand", "nbest"), f"the method must be expand or nbest, not {method}"
    )
    require(exact or method != "expand", "only n-grams expand a lattice; use the method nbest")
    if device != "cpu":
        models = [on_device(model, "auto", device) for model in models]
    rest = iter(each_lattice(lattices))
    groups = iter(lambda: list(islice(rest, _GROUP)), [])
    first = list(islice(groups, 1))
    said = tuple(word for group in first for each in group for word in best_words(each))
    for number, model in enumerate(models, 1):
        lacking = (model_ids(said, model._over(Vocabulary(said))) < 0).sum()
        if 2 * lacking > len(said):
            log.warning("model %d lacks %d of the first %d words", number, lacking, len(said))
    with threadpool_limits(1, "blas"), progress("rescoring") as advance:
        if exact and method != "nbest":
            done = pool.map(_expand_group, ngrams, chain(first, groups))
        else:
            done = pool.map(partial(_score_group, n), models, chain(first, groups))
        for scored in done:
            yield from scored
            advance(len(scored))


def rescore_lattices(
    lattices: Lattices,
    models: Models,
    *,
    method: str | None = None,
    n: int = NBEST,
    weights: Weights | None = None,
    device: str = "cpu",
    jobs: int | None = None,
    scheduler: str | None = None,
) -> list[Lattice]:
    """Score lattices or N-best lists with further models, combined log-linearly.

    The method `expand`, the default for n-grams, scores every path exactly. `nbest` works with any
    model, and keeps the `n` best distinct word sequences. By default n-grams replace the first
    pass's model, and other models share the LM weight equally with it. Neural models run on
    `device`; with `scheduler`, all models run on the workers of that Dask cluster.
    """
    loaded = as_models(models)
    with workers(jobs, scheduler) as pool:
        return [
            each.combined(full_weights(weights or each.lattice.weights, loaded))
            for each in score_lattices(lattices, loaded, method, n, device, pool)
        ]
