"""`wfstlm decode`."""

import time
from contextlib import ExitStack, closing
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared


def _keep_weights(graph: str, weights: "wfstlm.Weights") -> None:
    from wfstlm.graph.graph import store_weights
    from wfstlm.runtime.errors import WfstlmError, log

    try:
        stored = store_weights(graph, weights.save)
    except WfstlmError as error:
        log.warning("the tuned weights are not kept: %s; use --save-weights", error)
    else:
        log.info("the graph keeps these weights for later runs, in %s", stored)


def run(
    graph: shared.Graph,
    inputs: shared.Inputs,
    output: shared.Out = "-",
    format: shared.Format = None,
    written: Annotated[
        bool, Option("--written", help='Write as people do: "Q2 revenue was $7.8 billion".')
    ] = False,
    lattices: shared.LatticesOut = None,
    lm: Annotated[
        str | None, Option(metavar="MODEL", help="Replace the graph's: an n-gram, LSA or biasing.")
    ] = None,
    documents: shared.Documents = None,
    beam: Annotated[
        float | None, Option(metavar="B", help="Wider is slower.  [default: by the graph]")
    ] = None,
    max_active: Annotated[
        int | None, Option(metavar="N", help="Most hypotheses kept.  [default: by the graph]")
    ] = None,
    lattice_beam: Annotated[
        float, Option(metavar="B", help="Lattices keep paths this near the best.")
    ] = defaults.LATTICE_BEAM,
    lm_weight: shared.LmWeight = None,
    word_bonus: shared.WordBonus = None,
    unknown_penalty: Annotated[
        float | None, Option(metavar="P", help="LM cost of leaving the vocabulary.")
    ] = None,
    weights: shared.WeightsFile = None,
    tune: shared.Tune = None,
    save_weights: shared.SaveWeights = None,
    hotwords: Annotated[
        str | None, Option(metavar="FILE", help="A phrase and, optionally, a boost on each line.")
    ] = None,
    hotword_boost: Annotated[
        float, Option(metavar="B", help="For phrases without a boost.")
    ] = defaults.HOTWORD_BOOST,
    closed_vocabulary: Annotated[
        bool, Option("--closed-vocabulary", help="Never spell words outside the model.")
    ] = False,
    verbatim: Annotated[
        bool, Option("--verbatim", help='Always write a repeated word, as in "the the".')
    ] = False,
    acoustic_scale: Annotated[
        float | None,
        Option(metavar="A", help="For an HMM's log-likelihoods.  [default: by its kind]"),
    ] = None,
    adapt_speaker: Annotated[
        bool, Option(help="Fit the features of each recording to a Sphinx model.")
    ] = True,
    acoustic_model: shared.AcousticModel = None,
    precision: Annotated[
        str, Option(metavar="auto|int8|float32", help="Of the acoustic model.")
    ] = "auto",
    channels: Annotated[
        str,
        Option(metavar="mix|split|N", help="Decode all as one, each apart, or the Nth."),
    ] = "mix",
    frame_seconds: shared.FrameSeconds = None,
    device: shared.Device = "cpu",
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Find the words in audio, acoustic scores or features.

    A bad input is reported, the others are still written, and the exit status is 1.
    If it is stopped, the same command resumes it.

    \b
    Example:
      wfstlm decode graph recordings/ -o hyp.txt --lattices first.lat
    """
    from wfstlm.cli.results import Failures, write_results
    from wfstlm.cli.resuming import resuming
    from wfstlm.decode.batch import find_utterances
    from wfstlm.decode.choosing import fitted_decoder
    from wfstlm.decode.decoder import decode_utterances
    from wfstlm.decode.resuming import resumed_tuning, with_kept_scores
    from wfstlm.graph.folder import WEIGHTS
    from wfstlm.io.guard import current_guard
    from wfstlm.lattice.formats.transcript_files import TranscriptFormat
    from wfstlm.lattice.weights import weights_as_json
    from wfstlm.runtime.cluster import workers
    from wfstlm.runtime.errors import log

    form = TranscriptFormat.choose(output, format)
    shared.check_outputs(output, lattices, save_weights, as_json=as_json)
    tuned = Path(graph, WEIGHTS).resolve()
    if tuned not in [Path(each).resolve() for each in (output, lattices) if each]:
        current_guard().in_place.add(str(tuned))  # New weights may replace the graph's.
    decoder = wfstlm.Decoder(
        graph,
        lm=lm,
        weights=wfstlm.Weights.load(weights) if weights else None,
        beam=beam,
        max_active=max_active,
        lattice_beam=lattice_beam,
        hotwords=hotwords,
        hotword_boost=hotword_boost,
        closed_vocabulary=closed_vocabulary,
        acoustic_scale=acoustic_scale,
        documents=documents,
        adapt_speaker=adapt_speaker,
        verbatim=verbatim,
    )
    rewrite = decoder.written_forms.apply if written else None
    given = {"lm_weight": lm_weight, "word_bonus": word_bonus, "unknown_penalty": unknown_penalty}
    chosen = shared.overridden(decoder.weights, **given)
    decoder = decoder if lm_weight is None else decoder.with_weights(chosen)
    with workers(jobs, scheduler) as pool, closing(Failures()) as failures, ExitStack() as stack:
        utterances = find_utterances(
            decoder, inputs, acoustic_model, device, frame_seconds, precision, channels
        )
        if journal := stack.enter_context(resuming([output, lattices], [weights, tuned])):
            utterances = with_kept_scores(utterances, journal)
        started = time.perf_counter()
        decoder, utterances, choice = stack.enter_context(fitted_decoder(decoder, utterances, pool))
        decoder = decoder.with_weights(chosen := shared.overridden(decoder.weights, **given))
        if choice is not None and tune is None:
            log.info(
                "chose LM weight %g and beam %g from %d words of the speech",
                chosen.lm_weight,
                decoder._beam(chosen),
                choice.words,
            )
        if tune is not None:
            from wfstlm.rescore.tuning import tune_on_utterances

            chosen, held = resumed_tuning(
                partial(
                    tune_on_utterances,
                    decoder,
                    references=tune,
                    pool=pool,
                    jobs=jobs,
                    on_error=failures.add,
                ),
                list(utterances),
                journal,
            )
            decoder, utterances = decoder.with_weights(chosen), iter(held)
            started, choice = time.perf_counter(), None
            if save_weights is None and lm is None:
                _keep_weights(graph, chosen)
        if save_weights is not None:
            chosen.save(save_weights)
        alternatives = lattices is not None or form.has_confidences
        found = decode_utterances(decoder, utterances, alternatives, pool, failures.add, journal)
        count = write_results(found, output, form, lattices, rewrite)
    if as_json:
        fields = {"utterances": count, "failed": failures.count, "weights": weights_as_json(chosen)}
        fields |= {"beam": decoder._beam(chosen), "choice": choice and asdict(choice)}
        shared.report(fields | {"seconds": time.perf_counter() - started}, "", as_json)
    if failures.count:
        raise Exit(1)
