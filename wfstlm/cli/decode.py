"""`wfstlm decode`."""

import time
from contextlib import closing
from typing import Annotated

from typer import Exit, Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared


def run(
    graph: shared.Graph,
    inputs: shared.Inputs,
    output: shared.Out = "-",
    format: shared.Format = None,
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
    acoustic_scale: Annotated[
        float | None,
        Option(metavar="A", help="For an HMM's log-likelihoods.  [default: by its kind]"),
    ] = None,
    adapt_speaker: Annotated[
        bool, Option(help="Fit the features of each recording to a Sphinx model.")
    ] = True,
    acoustic_model: shared.AcousticModel = None,
    frame_seconds: shared.FrameSeconds = None,
    device: shared.Device = "cpu",
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Find the words in audio, acoustic scores or features.

    A bad input is reported, the others are still written, and the exit status is 1.

    \b
    Example:
      wfstlm decode graph recordings/ -o hyp.txt --lattices first.lat
    """
    from wfstlm.cli.results import Failures, write_results
    from wfstlm.decode.batch import find_utterances
    from wfstlm.decode.decoder import decode_utterances
    from wfstlm.io.cluster import workers
    from wfstlm.lattice.transcript_files import TranscriptFormat
    from wfstlm.lattice.weights import weights_as_json

    form = TranscriptFormat.choose(output, format)
    shared.check_outputs(output, lattices, save_weights, as_json=as_json)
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
    )
    chosen = shared.overridden(
        decoder.weights, lm_weight=lm_weight, word_bonus=word_bonus, unknown_penalty=unknown_penalty
    )
    decoder = decoder.with_weights(chosen)
    with workers(jobs, scheduler) as pool, closing(Failures()) as failures:
        utterances = find_utterances(decoder, inputs, acoustic_model, device, frame_seconds)
        if tune is not None:
            from wfstlm.rescore.tuning import tune_on_utterances

            chosen, held = tune_on_utterances(decoder, utterances, tune, pool, jobs, failures.add)
            decoder, utterances = decoder.with_weights(chosen), iter(held)
        if save_weights is not None:
            chosen.save(save_weights)
        started = time.perf_counter()
        alternatives = lattices is not None or form.has_confidences
        found = decode_utterances(decoder, utterances, alternatives, pool, failures.add)
        count = write_results(found, output, form, lattices)
    if as_json:
        fields = {"utterances": count, "failed": failures.count, "weights": weights_as_json(chosen)}
        shared.report(fields | {"seconds": time.perf_counter() - started}, "", as_json)
    if failures.count:
        raise Exit(1)
