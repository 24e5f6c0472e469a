"""`wfstlm decode`."""

from contextlib import closing
from dataclasses import asdict
from typing import Annotated

from typer import Exit, Option

from wfstlm import defaults
from wfstlm.cli import shared
from wfstlm.cli.help_sections import help_sections


@help_sections(
    {
        "Output": "--output --format --written --lattices --json",
        "Search": "--beam --hotwords --hotword-boost --lm --documents --max-active "
        "--lattice-beam --closed-vocabulary --verbatim",
        "Second pass": "--adapt-to --second-pass --neural",
        "Weights": "--tune --save-weights --weights --lm-weight --word-bonus --unknown-penalty",
        "Acoustic model": "--acoustic-model --language --precision --channels --frame-seconds "
        "--acoustic-scale --adapt-speaker",
    }
)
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
        str | None, Option(metavar="MODEL", help="Use this n-gram, LSA or biasing model.")
    ] = None,
    documents: shared.Documents = None,
    adapt_to: Annotated[
        list[str] | None,
        Option(metavar="TEXT", help="A document about the speech, such as slides."),
    ] = None,
    second_pass: Annotated[bool, Option(help="Run the second pass of a --long-span graph.")] = True,
    neural: Annotated[bool, Option(help="Rescore with the teacher in that pass.")] = True,
    beam: Annotated[
        float | None,
        Option(metavar="B", help="Search beam; for Whisper, hypotheses.  [default: by the graph]"),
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
        float | None,
        Option(metavar="B", help="The boost of phrases without one.  [default: by the graph]"),
    ] = None,
    closed_vocabulary: Annotated[
        bool, Option("--closed-vocabulary", help="Never spell words outside the model.")
    ] = False,
    verbatim: Annotated[
        bool, Option("--verbatim", help='Always write a repeated word, as in "the the".')
    ] = False,
    acoustic_scale: Annotated[
        float | None,
        Option(metavar="A", help="Scale of an HMM's log-likelihoods.  [default: by its kind]"),
    ] = None,
    adapt_speaker: Annotated[
        bool, Option(help="Fit the features of each recording to a Sphinx model.")
    ] = True,
    acoustic_model: shared.AcousticModel = None,
    language: Annotated[
        str | None, Option(metavar="CODE", help="For Whisper: en, de.  [default: detected]")
    ] = None,
    precision: Annotated[
        str, Option(metavar="auto|int8|float32", help="The acoustic model's arithmetic.")
    ] = "auto",
    channels: Annotated[
        str,
        Option(metavar="mix|split|N", help="Mix channels, decode each, or take the Nth."),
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
    from wfstlm.cli.failures import Failures
    from wfstlm.decode.settings import AcousticSettings, SearchSettings
    from wfstlm.lattice.weights import weights_as_json
    from wfstlm.pipelines.settings import Outputs, SecondPassSettings, WeightSettings
    from wfstlm.pipelines.transcribe import transcribe

    shared.check_outputs(output, lattices, save_weights, as_json=as_json)
    outputs = Outputs(
        transcripts=output, format=format, written=written, lattices=lattices, weights=save_weights
    )
    search = SearchSettings(
        lm=lm, beam=beam, max_active=max_active, lattice_beam=lattice_beam, hotwords=hotwords,
        hotword_boost=hotword_boost, closed_vocabulary=closed_vocabulary, verbatim=verbatim,
        acoustic_scale=acoustic_scale, documents=documents, adapt_speaker=adapt_speaker,
    )  # fmt: skip
    weighting = WeightSettings(
        file=weights, tune=tune,
        lm_weight=lm_weight, word_bonus=word_bonus, unknown_penalty=unknown_penalty,
    )  # fmt: skip
    acoustic = AcousticSettings(
        acoustic_model=acoustic_model, device=device, frame_seconds=frame_seconds,
        precision=precision, channels=channels, language=language,
    )  # fmt: skip
    second = SecondPassSettings(
        second_pass=second_pass, neural=neural, adapt_to=tuple(adapt_to or ())
    )
    with closing(Failures()) as failures:
        done = transcribe(
            graph, inputs, outputs, search, weighting, acoustic,
            jobs=jobs, scheduler=scheduler, on_error=failures.add, second=second,
        )  # fmt: skip
    if as_json:
        counts = {"utterances": done.utterances, "failed": failures.count}
        used = {"weights": weights_as_json(done.weights), "beam": done.beam}
        choice = done.choice and asdict(done.choice)
        shared.report({**counts, **used, "choice": choice, "seconds": done.seconds}, "", as_json)
    if failures.count:
        raise Exit(1)
