"""`wfstlm rescore`."""

from itertools import chain, islice
from typing import Annotated

from typer import Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import lattice_options as options
from wfstlm.cli import shared
from wfstlm.cli.guarded import result_arguments
from wfstlm.cli.help_sections import help_sections
from wfstlm.runtime.errors import require


@help_sections(
    {
        "Models": "--lm --context --documents --precision",
        "Output": "--output --format --lattices --json",
        "Weights": "--tune --save-weights --weights",
        "Search": "--method --nbest --beam --history",
        "Lattices from other tools": "--words --first-pass-lm --acoustic-scale --frame-seconds "
        "--hmm",
    }
)
def run(
    source: options.Sources,
    lm: Annotated[list[str], Option(metavar="MODEL...", help="Models of any kind.")],
    output: shared.Out = "-",
    format: shared.Format = None,
    lattices: shared.LatticesOut = None,
    method: Annotated[
        str | None,
        Option(
            metavar="expand|nbest|iterative", help="[default: expand for n-grams, otherwise nbest]"
        ),
    ] = None,
    n: Annotated[
        int | None,
        Option(
            "-n",
            "--nbest",
            metavar="N",
            help=f"Hypotheses.  [default: {defaults.NBEST}, or {defaults.ISLAND_NBEST} an island]",
        ),
    ] = None,
    beam: Annotated[
        float, Option(metavar="B", help="Beam of iterative and long-span expand, in LM weights.")
    ] = defaults.RESCORING_BEAM,
    history: Annotated[
        int, Option(metavar="N", help="Long-span expand merges paths if this many words agree.")
    ] = defaults.HISTORY,
    context: Annotated[
        bool | None, Option("--context/--no-context", help="Carry states through each document.")
    ] = None,
    documents: shared.Documents = None,
    first_pass_lm: Annotated[
        str | None,
        Option(metavar="NGRAM", help="The LM that made them.  [default: G.fst beside --words]"),
    ] = None,
    words: options.Words = None,
    acoustic_scale: options.AcousticScale = None,
    frame_seconds: options.FrameSeconds = None,
    hmm: options.Hmm = None,
    weights: shared.WeightsFile = None,
    tune: shared.Tune = None,
    save_weights: shared.SaveWeights = None,
    device: shared.Device = "cpu",
    precision: shared.Precision = "auto",
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Choose among a first pass's hypotheses with better models.

    By default n-grams replace the first pass's model; others share the LM weight with it.
    If it is stopped, the same command resumes it.

    \b
    Example:
      wfstlm rescore dev.lat --lm teacher.rnn --tune dev.ref --save-weights w.json -o dev.hyp
      wfstlm rescore test.lat --lm teacher.rnn --weights w.json -o test.hyp
    """
    from wfstlm.lattice.formats.transcript_files import TranscriptFormat
    from wfstlm.lattice.weights import weights_as_json
    from wfstlm.pipelines.journals import resuming
    from wfstlm.pipelines.results import write_results
    from wfstlm.rescore.default_weights import weigher
    from wfstlm.rescore.rescoring import Plan, open_models, score_lattices
    from wfstlm.rescore.tuning import tune_on_lattices
    from wfstlm.runtime.cluster import workers

    require(tune is None or weights is None, "give either --tune or --weights")
    form = TranscriptFormat.choose(output, format)
    shared.check_outputs(output, lattices, save_weights, as_json=as_json)
    chosen = wfstlm.Weights.load(weights) if weights else None
    plan = Plan(method, n, beam, history, context, documents, first_pass_lm, device, precision)
    models, plan = open_models(lm, plan, words)
    opened = options.opened(
        source, words, acoustic_scale=acoustic_scale, frame_seconds=frame_seconds, hmm=hmm
    )
    with (
        workers(jobs, scheduler) as pool,
        resuming(result_arguments(), [output, lattices], [weights]),
        opened as first_pass,
    ):
        if tune is None:
            scored = score_lattices(first_pass, models, plan, chosen, pool)
        else:
            chosen, tuned = tune_on_lattices(first_pass, models, tune, plan, pool)
            scored = iter(tuned)
        held = list(islice(scored, 1))
        weights_of = weigher(chosen, models)
        chosen = weights_of(held[0].lattice, held[0].written)
        if save_weights is not None:
            chosen.save(save_weights)
        results = (s.combined(weights_of(s.lattice, s.written)) for s in chain(held, scored))
        count = write_results(results, output, form, lattices)
        if as_json:
            shared.report({"utterances": count, "weights": weights_as_json(chosen)}, "", as_json)
