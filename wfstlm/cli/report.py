"""`wfstlm report`."""

from typing import Annotated

from typer import Exit, Option

import wfstlm
from wfstlm.cli import shared, wer
from wfstlm.cli.lattice_options import Words
from wfstlm.runtime.errors import log, require


def run(
    references: wer.References,
    hypotheses: wer.Hypotheses,
    output: shared.Out,
    lattices: Annotated[
        str | None, Option(metavar="FILE", help="Add these lattices' oracle WER and drawings.")
    ] = None,
    words: Words = None,
    drawings: Annotated[
        int, Option(metavar="N", min=0, help="Draw the lattices of the N worst utterances.")
    ] = 50,
    ignore_case: wer.IgnoreCase = False,
    normalize: wer.Normalize = None,
    utt2spk: wer.SpeakerTable = None,
    seed: shared.Seed = 0,
) -> None:
    """Write an HTML page that compares systems and shows their errors.

    \b
    Example:
      wfstlm report ref.txt first.txt rescored.txt --lattices first.lat -o report.html
    """
    from wfstlm.cli.failures import Failures

    inputs = [references, *hypotheses, lattices, words, utt2spk]
    require(lattices or not words, "--words goes with --lattices")
    wer.check_inputs(*inputs)
    shared.check_outputs(output)
    failures = Failures()
    try:
        found = (
            wfstlm.read_lattices(lattices, words=words, on_error=failures.add) if lattices else None
        )
        scorings = wfstlm.write_report(
            output,
            references,
            hypotheses,
            lattices=found,
            drawings=drawings,
            ignore_case=ignore_case,
            normalize=normalize,
            speakers=utt2spk,
            seed=seed,
        )
    finally:
        failures.close()
    for name, scoring in scorings.items():
        log.info("%s: %s", name, shared.describe_errors(scoring.total))
    if failures.count:
        raise Exit(1)
