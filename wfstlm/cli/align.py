"""`wfstlm align`."""

from contextlib import closing
from typing import Annotated

from typer import Exit, Option

import wfstlm
from wfstlm.cli import shared
from wfstlm.cli.help_sections import help_sections
from wfstlm.runtime.errors import require


@help_sections(
    {
        "Transcripts": "--text --language",
        "Output": "--output --format --json",
        "Acoustic model": "--acoustic-model --channels --frame-seconds",
    }
)
def run(
    graph: shared.Graph,
    inputs: shared.Inputs,
    text: Annotated[
        str | None,
        Option(
            "--text", "--ref", metavar="REF", help="The transcripts.  [default: the last INPUT]"
        ),
    ] = None,
    output: shared.Out = "-",
    format: Annotated[
        str | None,
        Option(metavar="ctm|jsonl|srt|vtt", help="[default: by the output's name, or ctm]"),
    ] = None,
    language: Annotated[
        str | None,
        Option(metavar="CODE", help="For reading numbers, such as en.", show_default="detected"),
    ] = None,
    channels: Annotated[
        str, Option(metavar="mix|split|N", help="Mix channels, align each, or take the Nth.")
    ] = "mix",
    acoustic_model: shared.AcousticModel = None,
    frame_seconds: shared.FrameSeconds = None,
    device: shared.Device = "cpu",
    jobs: shared.Jobs = None,
    as_json: shared.Json = False,
) -> None:
    """Find when each word of a known transcript is said.

    \b
    Example:
      wfstlm align graph recordings/ --text ref.txt -o words.ctm
    """
    from wfstlm.cli.failures import Failures
    from wfstlm.lattice.formats.transcript_files import TranscriptFormat

    require(text or len(inputs) > 1, "name the transcripts with --text")
    form = TranscriptFormat.choose(output, format)
    shared.check_outputs(output, as_json=as_json)
    with closing(Failures()) as failures:
        aligned = wfstlm.align(
            graph,
            inputs if text else inputs[:-1],
            text or inputs[-1],
            acoustic_model=acoustic_model,
            device=device,
            frame_seconds=frame_seconds,
            channels=channels,
            language=language,
            jobs=jobs,
            on_error=failures.add,
        )
    if aligned:
        wfstlm.write_transcripts(output, aligned, format or ("ctm" if form == "text" else form))
    if as_json:
        shared.report({"utterances": len(aligned), "failed": failures.count}, "", as_json)
    if failures.count:
        raise Exit(1)
