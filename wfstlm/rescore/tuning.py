"""Choosing weights that give a development set the fewest word errors."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from wfstlm import defaults
from wfstlm.acoustic.inputs import Inputs, Utterance
from wfstlm.decode.batch import as_decoder, find_utterances
from wfstlm.decode.decoder import Decoder, decode_utterances, setup_of
from wfstlm.decode.group import OnError, attempt, in_groups, map_groups
from wfstlm.decode.resuming import keep_scores
from wfstlm.decode.settings import AcousticSettings
from wfstlm.decode.weight_choice import fitted_decoder
from wfstlm.graph.graph import Graph, contents_of, data_of
from wfstlm.graph.whisper_graph import WhisperData
from wfstlm.io.streams import StrPath
from wfstlm.lattice.formats.files import Lattices, each_lattice
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import best_words
from wfstlm.lattice.weights import Weights
from wfstlm.lm.capabilities import MixesSecondNgram
from wfstlm.lm.loading import Models
from wfstlm.lm.protocol import LanguageModel
from wfstlm.ngram.model import NgramModel
from wfstlm.rescore.default_weights import full_weights
from wfstlm.rescore.line_search import minimise
from wfstlm.rescore.references import MatchedReferences, References, error_counter
from wfstlm.rescore.rescoring import Plan, open_models, score_lattices
from wfstlm.rescore.risk import Trial, least_risk
from wfstlm.rescore.scored import Scored
from wfstlm.rescore.settings import best_settings
from wfstlm.runtime.cluster import Workers, workers
from wfstlm.runtime.errors import WfstlmError, log, quietly, require
from wfstlm.text.documents import Documents
from wfstlm.text.recordings import Said
from wfstlm.text.transcripts import Transcripts
from wfstlm_kernels.core.jit import DoubleArray


def _best_words(lattices: Iterable[Lattice]) -> dict[str, list[str]]:
    return {each.id: best_words(each) for each in lattices}


def tune_scored(scored: Sequence[Scored], start: Weights, matched: MatchedReferences) -> Weights:
    """Tune the weights on lattices that the models have scored, and log the result."""
    weights, errors, before = _tuned(scored, start, matched)
    log.info("word errors: %d in the first pass, %d tuned", before, errors)
    shares = np.array(weights.model_weights)
    log.info(
        "LM weight %g, model weights %s, word bonus %g",
        weights.lm_weight,
        shares,
        weights.word_bonus,
    )
    return weights


def _usual_weights(scored: Sequence[Scored], models: Sequence[LanguageModel]) -> Weights:
    first_pass = scored[0].lattice.weights
    return full_weights(first_pass, models, scored[0].written) if models else first_pass


def _tuned(
    scored: Sequence[Scored], start: Weights, matched: MatchedReferences
) -> tuple[Weights, int, int]:
    """Return the tuned weights, their word errors, and those of the first pass."""
    first_pass = scored[0].lattice.weights
    trials = []
    for each in scored:
        if (lattice := each.lattice).id in matched.by_clip:
            arcs = lattice.arcs
            fixed = arcs["acoustic"].astype(np.float64) + arcs["graph"]
            features = np.vstack([arcs["lm"], each.costs, np.where(arcs["word"] >= 0, -1.0, 0.0)])
            errors_of = error_counter(lattice, matched.by_clip[lattice.id], matched.words_of)
            trials.append(Trial(lattice, errors_of, fixed, features))

    def errors(point: DoubleArray) -> int:
        return sum(trial.errors(point) for trial in trials)

    point = np.array([start.lm_weight, *start.model_weights, start.word_bonus])
    step, axes = point[:-1].sum() / 8, np.eye(len(point))
    # One kind of direction raises a model's weight with a bonus that offsets its mean cost of a
    # word. Another trades it against the next model's weight. The first pass's weight is left out
    # if it has no effect, as in N-best lists.
    shares = axes[:-1] if any(features[0].any() for *_, features in trials) else axes[1:-1]
    directions = [*(shares + 4 * axes[-1]), *(b - a for a, b in pairwise(shares)), 5 * axes[-1]]
    unchanged = np.array([first_pass.lm_weight, *[0] * (len(point) - 2), first_pass.word_bonus])
    lowest = np.append(np.zeros(len(point) - 1), -1e3)
    point = min(least_risk(trials, point, lowest), point, unchanged, key=errors)
    best = minimise(errors, point, step * np.array(directions), lowest, 6)
    lm_weight, *shared, bonus = best
    tuned = replace(start, lm_weight=lm_weight, word_bonus=bonus, model_weights=tuple(shared))
    return tuned, errors(best), errors(unchanged)


def tune_on_lattices(
    lattices: Lattices,
    models: list[LanguageModel],
    references: Transcripts | Said,
    plan: Plan,
    pool: Workers,
) -> tuple[Weights, list[Scored]]:
    """Return the tuned weights, and the lattices with the scores of the models as tuned."""
    reference_set, held = References(references), list(each_lattice(lattices))
    require(held, "there are no lattices to tune on")
    matched = reference_set.matched(_best_words(held))

    def listed(variants: list[LanguageModel]) -> list[Scored]:
        n = plan.n if plan.method in (None, "nbest") else None
        lists = replace(plan, method="nbest", n=n)
        with quietly():
            return list(score_lattices(held, variants, lists, None, pool))

    def errors(scored: list[Scored]) -> int:
        with quietly():
            return _tuned(scored, _usual_weights(scored, models), matched)[1]

    chosen = replace(held[0].weights, model_settings=best_settings(models, listed, errors))
    scored = list(
        score_lattices(held, models, plan, chosen if chosen.model_settings else None, pool)
    )
    tuned = tune_scored(scored, _usual_weights(scored, models), matched)
    return replace(tuned, model_settings=chosen.model_settings), scored


def tune_rescoring(
    lattices: Lattices,
    models: Models,
    references: Transcripts,
    *,
    method: str | None = None,
    n: int | None = None,
    beam: float = defaults.RESCORING_BEAM,
    history: int = defaults.HISTORY,
    context: bool | None = None,
    documents: Documents = None,
    first_pass_lm: NgramModel | StrPath | None = None,
    device: str = "cpu",
    precision: str = "auto",
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Weights:
    """Find the weights for `rescore_lattices`, all together. Each hypothesis is scored once.

    Models that adapt get their main settings too, which takes one more pass.

    Args:
        lattices: The first pass of a development set: lattices, or a file of them.
        models: The models to rescore with, or their files.
        references: What was said, as for `tune_decoder`.
        method: "expand", "nbest" or "iterative", as for `rescore_lattices`.
        n: The number of hypotheses in an N-best list or an island.
        beam: The beam of iterative decoding, and of expansion with models other than n-grams.
        history: In that expansion, paths merge if this many last words agree.
        context: Carry the models' states through each document.
        documents: The document of each utterance id; by default the id's prefix.
        first_pass_lm: The LM that made the lattices, as for `rescore_lattices`.
        device: Where torch runs the models.
        precision: That of neural models, as for `rescore_lattices`.
        jobs: The number of threads; by default one for each core.
        scheduler: The address of a Dask cluster, whose workers score the lattices.

    Returns:
        The weights with the fewest word errors that were found.
    """
    plan = Plan(method, n, beam, history, context, documents, first_pass_lm, device, precision)
    loaded, plan = open_models(models, plan)
    with workers(jobs, scheduler) as pool:
        return tune_on_lattices(lattices, loaded, references, plan, pool)[0]


def _read_group(decoder: Decoder, group: list[Utterance]) -> list[Utterance | WfstlmError]:
    """Read the scores of each utterance into memory, and check them."""

    def read(utterance: Utterance) -> Utterance:
        chunks, reader = list(utterance.chunks()), setup_of(decoder).search.space.reader()
        for matrix in filter(len, map(reader.matrix, chunks)):
            reader.log_probabilities(matrix)
        return replace(utterance, chunks=chunks.copy)

    return [attempt(read, utterance) for utterance in group]


def _tune_first_pass(lattices: list[Lattice], matched: MatchedReferences) -> Weights:
    scored = [Scored(each, np.zeros((0, len(each.arcs)), np.float32)) for each in lattices]
    return tune_scored(scored, lattices[0].weights, matched)


def _tune_on_recordings(
    decoder: Decoder,
    utterances: list[Utterance],
    references: References,
    pool: Workers,
    on_error: OnError,
) -> tuple[Weights, list[Utterance]]:
    """Tune an attention model's search on its lattices, since it has no scores to hold."""
    lattices = list(decode_utterances(decoder, utterances, True, pool, on_error))
    good = {each.id for each in lattices}
    fused = [each for each in lattices if each.weights == decoder.weights]
    require(fused, "there is no speech in the language of the n-gram to tune on")
    weights = _tune_first_pass(fused, references.matched(_best_words(fused)))
    first_of_id = {each.id: each for each in reversed(utterances)}  # A repeated id has failed.
    return weights, [
        each for each in utterances if each.id in good and first_of_id[each.id] is each
    ]


def tune_on_utterances(
    decoder: Decoder,
    utterances: Iterable[Utterance],
    references: Transcripts,
    pool: Workers,
    jobs: int | None,
    on_error: OnError,
) -> tuple[Weights, list[Utterance]]:
    """Return the tuned weights, and the good utterances with their scores, to decode once more.

    `pool` finds the scores. The trials run here, as sending the scores costs more than a search.
    """
    reference_set = References(references)
    if isinstance(contents_of(decoder.graph), WhisperData):
        return _tune_on_recordings(decoder, list(utterances), reference_set, pool, on_error)
    held, is_hmm = [], bool(data_of(decoder.graph).hmm)
    for each in map_groups(partial(_read_group, decoder), in_groups(utterances), pool, on_error):
        keep_scores(each)
        # CTC scores are searched in groups, but the search of adapted features must know them.
        held.append(replace(each, is_audio=each.is_audio and is_hmm))

    def search(trial: Decoder, chosen: list[Utterance], alternatives: bool) -> list[Lattice]:
        with quietly(), workers(jobs, None) as here:
            return list(decode_utterances(trial, chosen, alternatives, here, None))

    too_slow_to_repeat = is_hmm or isinstance(setup_of(decoder).model, MixesSecondNgram)
    first_pass = search(decoder, held, too_slow_to_repeat)
    matched = reference_set.matched(_best_words(first_pass))
    if too_slow_to_repeat:
        return _tune_first_pass(first_pass, matched), held
    usable = [utterance for utterance in held if utterance.id in matched.by_clip]

    def errors(point: DoubleArray) -> int:
        trial = decoder.with_weights(Weights(*point.clip(max=1e3)))
        return matched.errors(_best_words(search(trial, usable, False)))

    start = decoder.weights
    point = np.array([start.lm_weight, start.word_bonus, start.unknown_penalty])
    directions = np.array([[0.12, 0.4, 0], [0, 0.6, 0], [0, 0, 1.5]])
    best = minimise(errors, point, directions, np.array([0, -1e3, -1e3]), 3)
    log.info("word errors: %d at the start, %d tuned", errors(point), errors(best))
    log.info("LM weight %g, word bonus %g, unknown penalty %g", *best)
    return Weights(*best), held


def tune_decoder(
    decoder: Decoder | Graph | StrPath,
    inputs: Inputs,
    references: Transcripts,
    *,
    acoustic_model: str | None = None,
    device: str = "cpu",
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Weights:
    """Find the weights for a `Decoder` that give a development set the fewest word errors.

    The acoustic model runs once, and the search about 70 times. An HMM or Whisper graph is searched
    once, and the weights are tuned on its lattices. Tuning starts from the weights that
    `decode_speech` would use, and the graph is not changed.

    Args:
        decoder: A decoder, or a graph or its folder.
        inputs: Audio or stored scores, as for `decode_speech`.
        references: What was said, by id. A reference may cover a whole recording, as in
            `word_error_rate`. References with punctuation or digits are compared after
            normalisation, so that "2017" matches "twenty seventeen".
        acoustic_model: The Hugging Face model for audio, as for `decode_speech`.
        device: Where torch runs that model.
        jobs: The number of threads; by default one for each core.
        scheduler: The address of a Dask cluster, whose workers run the acoustic model.

    Returns:
        The best weights that were found.
    """
    decoder = as_decoder(decoder, acoustic_model)
    acoustic = AcousticSettings(acoustic_model=acoustic_model, device=device)
    found = find_utterances(decoder, inputs, acoustic)
    with workers(jobs, scheduler) as pool, fitted_decoder(decoder, found, pool) as fitted:
        decoder, utterances, _ = fitted
        return tune_on_utterances(decoder, utterances, references, pool, jobs, None)[0]
