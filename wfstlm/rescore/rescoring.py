"""Rescoring lattices: the choice of method, and the order of the work."""

import math
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice, starmap
from os import PathLike
from pathlib import Path

from threadpoolctl import threadpool_limits

from wfstlm import defaults
from wfstlm.io.streams import StrPath
from wfstlm.lattice.formats.files import Lattices, each_lattice
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import best_words
from wfstlm.lattice.weights import Weights
from wfstlm.lm import operations
from wfstlm.lm.capabilities import (
    Adaptable,
    Unnormalized,
)
from wfstlm.lm.loading import Models, load
from wfstlm.lm.protocol import LanguageModel, States
from wfstlm.lm.sampler import on_device
from wfstlm.ngram.labels import model_file, table_for
from wfstlm.ngram.model import NgramModel
from wfstlm.rescore.contexts import LatticeInContext, adapted, following, with_histories
from wfstlm.rescore.default_weights import check_scores, weigher
from wfstlm.rescore.expansion import expand
from wfstlm.rescore.first_pass import FirstPassLm, open_first_pass_lm
from wfstlm.rescore.iterative import score_iteratively
from wfstlm.rescore.kaldi_lattices import find_first_pass_lm, from_kaldi_graph, likelier_scale
from wfstlm.rescore.nbest import score_nbest
from wfstlm.rescore.pruned import score_pruned
from wfstlm.rescore.resuming import resumed
from wfstlm.rescore.scored import Scored, model_ids
from wfstlm.rescore.settings import with_settings
from wfstlm.runtime.cluster import Workers, workers
from wfstlm.runtime.errors import log, require
from wfstlm.runtime.progress import progress
from wfstlm.text.documents import Documents
from wfstlm.text.prose import has_punctuation, is_prose
from wfstlm.text.vocabulary import Vocabulary

_GROUP = 32  # Lattices whose hypotheses are scored together.
_METHODS = ("expand", "nbest", "iterative")


@dataclass(frozen=True)
class Plan:
    """The keywords of `rescore_lattices` that say which hypotheses are scored, and how."""

    method: str | None = None
    n: int | None = None
    beam: float = defaults.RESCORING_BEAM
    history: int = defaults.HISTORY
    context: bool | None = None
    documents: Documents = None
    first_pass_lm: NgramModel | StrPath | None = None
    device: str = "cpu"
    precision: str = "auto"
    model_files: tuple[Path, ...] = ()  # The new models, none of which made the lattices.
    only_ngrams: bool = False  # Whether all those are n-grams, which may then be wrapped.

    def __post_init__(self) -> None:
        known = self.method is None or self.method in _METHODS
        require(known, f"the method must be expand, nbest or iterative, not {self.method}")
        precisions = ", ".join(defaults.PRECISIONS)
        require(self.precision in defaults.PRECISIONS, f"the precision must be one of {precisions}")
        require(self.beam >= 0, f"the beam must be 0 or more, not {self.beam}")
        require(1 <= self.history <= 7, f"the history must be 1 to 7 words, not {self.history}")


def open_models(
    models: Models, plan: Plan, words: StrPath | None = None
) -> tuple[list[LanguageModel], Plan]:
    """Open the models, and note their files in the plan. `words` serves those with no table."""
    listed = [models] if isinstance(models, str | PathLike | LanguageModel) else list(models)
    opened = [
        each if isinstance(each, LanguageModel) else load(each, words=table_for(each, words))
        for each in listed
    ]
    files = (Path(model_file(each)) for each in listed if not isinstance(each, LanguageModel))
    return opened, replace(plan, model_files=tuple(file.resolve() for file in files))


def _score_group(
    plan: Plan, models: Sequence[LanguageModel], utterances: list[LatticeInContext]
) -> list[Scored]:
    if plan.method in ("expand", "iterative") and any(m.has_capability(Adaptable) for m in models):
        found = [_scored(plan, adapted(each, models), [each])[0] for each in utterances]
    else:
        found = _scored(plan, models, utterances)
    return [
        utterance.first_pass.restored(scored, models) if utterance.first_pass else scored
        for utterance, scored in zip(utterances, found, strict=True)
    ]


def _scored(
    plan: Plan, models: Sequence[LanguageModel], utterances: list[LatticeInContext]
) -> list[Scored]:
    ngrams = [model for model in models if isinstance(model, NgramModel)]
    if plan.method in (None, "expand") and len(ngrams) == len(models):
        return expand([utterance.lattice for utterance in utterances], ngrams)
    if plan.method in (None, "expand") and plan.only_ngrams:
        return score_pruned(utterances, models, math.inf, None)
    if plan.method == "expand":
        return score_pruned(utterances, models, plan.beam, plan.history)
    if plan.method == "iterative":
        return score_iteratively(
            utterances, models, defaults.ISLAND_NBEST if plan.n is None else plan.n, plan.beam
        )
    return score_nbest(utterances, models, defaults.NBEST if plan.n is None else plan.n)


def _check_words(said: tuple[str, ...], models: Sequence[LanguageModel]) -> None:
    for number, model in enumerate(models, 1):
        lacking = (model_ids(said, operations.with_vocabulary(model, Vocabulary(said))) < 0).sum()
        if 2 * lacking > len(said) and not model.has_capability(Unnormalized):
            log.warning("model %d lacks %d of the first %d words", number, lacking, len(said))


def _first_pass_lm(
    plan: Plan, models: Sequence[LanguageModel], sample: list[Lattice]
) -> FirstPassLm | None:
    """Open the first pass's LM, if it is given or if Kaldi's lattices need it and it is found."""
    given = plan.first_pass_lm
    if from_kaldi_graph(sample):
        if scale := likelier_scale(sample):
            used = 1 / sample[0].weights.lm_weight
            log.warning("the lattices look made for --acoustic-scale %g, not %.2g", scale, used)
        if given is None and not all(model.has_capability(Unnormalized) for model in models):
            given = find_first_pass_lm(sample, plan.model_files)
    return None if given is None else open_first_pass_lm(given, sample)


def score_lattices(
    lattices: Lattices,
    models: Sequence[LanguageModel],
    plan: Plan,
    weights: Weights | None,
    pool: Workers,
) -> Iterator[Scored]:
    require(models, "rescoring needs at least one model")
    models = with_settings(models, weights)
    if (plan.precision, plan.device) != ("auto", "cpu"):
        models = [on_device(model, plan.precision, plan.device) for model in models]
    rest = iter(each_lattice(lattices))
    first = list(islice(rest, _GROUP))
    said = tuple(word for each in first for word in best_words(each))
    weights_of, old_lm = weigher(weights, models), _first_pass_lm(plan, models, first)
    follows = following(models, plan.context, plan.documents)
    only_ngrams = all(isinstance(model, NgramModel) for model in models)
    if written := is_prose(said):
        from wfstlm.rescore.read_aloud import for_written_words  # Its rules are slow to import.

        require(
            old_lm is None or has_punctuation(old_lm.acceptor.vocabulary.words),
            "the lattices have written words and the first-pass LM has none; leave that LM out",
        )
        models = for_written_words(models, said)
        if weights is None:
            check_scores(first)
    _check_words(said, models)

    def in_context(lattice: Lattice, before: tuple[States | None, ...]) -> LatticeInContext:
        apart = old_lm.apart(lattice) if old_lm else None
        searched = apart.to_search() if apart else lattice
        return LatticeInContext(searched, weights_of(lattice, written), before, apart)

    utterances = starmap(
        in_context, with_histories(chain(first, rest), models, follows, plan.documents)
    )
    sent = replace(plan, documents=None, first_pass_lm=None, only_ngrams=only_ngrams)
    work = partial(_score_group, sent)
    with (
        nullcontext() if only_ngrams else threadpool_limits(1, "blas"),
        progress("rescoring") as advance,
    ):
        groups = iter(lambda: list(islice(utterances, _GROUP)), [])
        for scored in resumed(partial(pool.map, work, models), groups):
            yield from (replace(each, written=True) for each in scored) if written else scored
            advance(len(scored))


def rescore_lattices(
    lattices: Lattices,
    models: Models,
    *,
    method: str | None = None,
    n: int | None = None,
    beam: float = defaults.RESCORING_BEAM,
    history: int = defaults.HISTORY,
    context: bool | None = None,
    documents: Documents = None,
    first_pass_lm: NgramModel | StrPath | None = None,
    weights: Weights | None = None,
    device: str = "cpu",
    precision: str = "auto",
    jobs: int | None = None,
    scheduler: str | None = None,
) -> list[Lattice]:
    """Score lattices or N-best lists with further models, combined log-linearly.

    Written words, such as Whisper's, are read aloud for a model in spoken form, and stay written.

    Args:
        lattices: The lattices or N-best lists, or their file.
        models: One model or several, or their files.
        method: "expand", the default for n-grams, scores every path exactly. With other models it
            keeps the paths within `beam`, and merges those that end in the same `history` words.
            "nbest", the default for other models, scores the `n` best distinct word sequences.
            "iterative" tries the `n` best within `beam` in one stretch of the lattice at a time.
        n: The number of hypotheses for "nbest" and "iterative".
        beam: The beam for "expand" and "iterative", in units of the LM weight.
        history: How many last words two paths must share for "expand" to merge them.
        context: Whether a model first reads the earlier utterances of the document. By default a
            model that `FollowsDocuments` does, and with `documents` every model does.
        documents: The document of each utterance. By default it follows from the utterance's id.
        first_pass_lm: The LM that made the lattices, so that only its costs are replaced: an
            n-gram, any G as an FST, or a `lang` folder. For Kaldi's lattices it is by default the
            `G.fst` beside their table of words.
        weights: The weights, as `tune_rescoring` gives them. By default n-grams replace the first
            pass's model, and other models share the LM weight equally with it.
        device: The torch device that neural models run on.
        precision: That of neural models: "float32", "bfloat16", "int8" or "auto". On a CPU, "auto"
            is int8 for a Hugging Face model where that is faster, and otherwise float32.
        jobs: The number of threads; by default one for each core.
        scheduler: The address of a Dask cluster whose workers run all the models.

    Returns:
        The rescored lattices, in the same order. Each has the paths that were scored.
    """
    plan = Plan(method, n, beam, history, context, documents, first_pass_lm, device, precision)
    loaded, plan = open_models(models, plan)
    weights_of = weigher(weights, loaded)
    with workers(jobs, scheduler) as pool:
        scored = score_lattices(lattices, loaded, plan, weights, pool)
        return [each.combined(weights_of(each.lattice, each.written)) for each in scored]
