"""The whole job of `wfstlm decode`: choose or tune the weights, search, and write the results."""

import time
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from wfstlm.decode import batch
from wfstlm.decode.decoder import Decoder, beam_of, decode_utterances
from wfstlm.decode.group import OnError
from wfstlm.decode.resuming import resumed_tuning, with_kept_scores
from wfstlm.decode.settings import AcousticSettings, SearchSettings
from wfstlm.decode.weight_choice import WeightChoice, fitted_decoder
from wfstlm.graph.folder import WEIGHTS
from wfstlm.graph.graph import (
    contents_of,
    graph_for_model,
    load_graph,
    store_weights,
    stored_long_span,
)
from wfstlm.graph.whisper_graph import WhisperData
from wfstlm.io.guard import current_guard
from wfstlm.lattice.formats.transcript_files import TranscriptFormat
from wfstlm.lattice.weights import Weights
from wfstlm.pipelines.journals import resuming
from wfstlm.pipelines.results import write_results
from wfstlm.pipelines.settings import Outputs, SecondPassSettings, WeightSettings
from wfstlm.runtime.cluster import workers
from wfstlm.runtime.errors import WfstlmError, log, require


@dataclass(frozen=True)
class Transcribed:
    """What a run has done."""

    utterances: int  # So many were written.
    weights: Weights
    beam: float
    choice: WeightChoice | None  # It is set if the LM weight was chosen from the speech.
    seconds: float  # Loading the graph and tuning are not counted.


def transcribe(
    graph: str,
    inputs: list[str],
    outputs: Outputs,
    search: SearchSettings,
    weights: WeightSettings,
    acoustic: AcousticSettings,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_error: OnError = None,
    second: SecondPassSettings | None = None,
) -> Transcribed:
    """Decode files to transcripts and lattices. If it is stopped, the same call resumes it.

    Args:
        graph: The graph's folder. It keeps tuned weights, unless they are saved elsewhere or
            `search` has another LM, or the graph was made for another kind of model.
        inputs: Audio, stored scores, data sets or folders.
        outputs: The files to write.
        search: The settings of the search.
        weights: Where the weights come from.
        acoustic: How the inputs become scores.
        jobs: The number of threads; by default one for each core.
        scheduler: The address of a Dask cluster to run on.
        on_error: It takes the error of each bad utterance. Without it, the first is raised.
        second: The second pass. By default a graph with a long-span part runs all of it.

    Returns:
        The number of utterances, and the weights and the beam that they were decoded with.
    """
    form = TranscriptFormat.choose(outputs.transcripts, outputs.format)
    written, tuned = [outputs.transcripts, outputs.lattices], Path(graph, WEIGHTS).resolve()
    if tuned not in [Path(each).resolve() for each in written if each]:
        current_guard().in_place.add(str(tuned))  # New weights may replace the graph's.
    given, stored = weights.load(), load_graph(graph)
    searched = graph_for_model(stored, acoustic.acoustic_model)
    second, long_span = second or SecondPassSettings(), stored_long_span(stored)
    wanted = second.second_pass and search.lm is None
    require(wanted or not second.adapt_to, "--adapt-to cannot go with --lm or --no-second-pass")
    passes = None
    if wanted and (long_span or second.adapt_to):
        from wfstlm.pipelines.two_passes import open_two_passes  # It is slow to import.

        passes = open_two_passes(
            stored, searched, given, search, second.adapt_to, second.neural, acoustic.device
        )
    decoder = passes.decoder if passes else Decoder(searched, weights=given, **vars(search))
    is_spoken = not isinstance(contents_of(searched), WhisperData)
    rewrite = decoder.written_forms.apply if outputs.written and is_spoken else None
    chosen = weights.override(decoder.weights)
    decoder = decoder if weights.lm_weight is None else decoder.with_weights(chosen)
    options = {"graph": graph, "inputs": inputs}
    options |= vars(outputs) | vars(search) | vars(weights) | vars(acoustic) | vars(second)
    with workers(jobs, scheduler) as pool, ExitStack() as stack:
        utterances = batch.find_utterances(decoder, inputs, acoustic)
        if journal := stack.enter_context(resuming(options, written, [weights.file, tuned])):
            utterances = with_kept_scores(utterances, journal)
        started = time.perf_counter()
        decoder, utterances, choice = stack.enter_context(fitted_decoder(decoder, utterances, pool))
        decoder = decoder.with_weights(chosen := weights.override(decoder.weights))
        scored = None
        if weights.tune is not None:
            from wfstlm.rescore.tuning import tune_on_utterances  # It is slow to import.

            tune = partial(
                tune_on_utterances, decoder,
                references=weights.tune, pool=pool, jobs=jobs, on_error=on_error,
            )  # fmt: skip
            chosen, held = resumed_tuning(tune, list(utterances), journal)
            decoder, utterances = decoder.with_weights(chosen), iter(held)
            chosen = replace(chosen, model_settings=())
            if passes:
                chosen, scored = passes.tuned(decoder, held, weights.tune, pool, on_error, journal)
            started, choice = time.perf_counter(), None
            if outputs.weights is None and search.lm is None and searched is stored:
                _keep_weights(graph, chosen)
        elif choice is not None:
            message = "chose LM weight %g and beam %g from %d words of the speech"
            log.info(message, chosen.lm_weight, beam_of(decoder), choice.words)
        if outputs.weights is not None:
            chosen.save(outputs.weights)
        alternatives = outputs.lattices is not None or form.has_confidences
        decoder = decoder.with_weights(replace(chosen, model_settings=()))
        if passes:
            if scored is None:
                scored = passes.scored(decoder, utterances, pool, on_error, journal)
            found = passes.lattices(scored, chosen)
        else:
            found = decode_utterances(decoder, utterances, alternatives, pool, on_error, journal)
        count = write_results(found, outputs.transcripts, form, outputs.lattices, rewrite)
    return Transcribed(count, chosen, beam_of(decoder), choice, time.perf_counter() - started)


def _keep_weights(graph: str, weights: Weights) -> None:
    try:
        stored = store_weights(graph, weights.save)
    except WfstlmError as error:
        log.warning("the tuned weights are not kept: %s; use --save-weights", error)
    else:
        log.info("the graph keeps these weights for later runs, in %s", stored)
