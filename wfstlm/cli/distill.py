"""`wfstlm distill`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared
from wfstlm.cli.help_sections import help_sections
from wfstlm.runtime.errors import log

if TYPE_CHECKING:
    from wfstlm import Perplexity, TextFiles


@help_sections(
    {
        "Output": "--output --order --size --json",
        "Sampling": "--tokens --method --temperature --prefixes --precision",
        "Mixing": "--baseline --valid",
        "Estimation": "--smoothing --cutoffs --vocab --memory",
        "Text": "--encoding --ids --normalize",
    }
)
def run(
    model: shared.Model,
    tokens: shared.Tokens,
    output: shared.NgramOut,
    order: Annotated[
        int | None,
        Option(metavar="N", help=f"From 1 to 9.  [default: the baseline's, or {defaults.ORDER}]"),
    ] = None,
    baseline: Annotated[
        list[str] | None, Option(metavar="NGRAM", help="Mix with this n-gram; may be repeated.")
    ] = None,
    valid: Annotated[
        str | None, Option(metavar="TEXT", help="Held-out text, to tune and report on.")
    ] = None,
    size: shared.Size = None,
    method: Annotated[
        str | None,
        Option(metavar="expected|sample", help="[default: expected for a recurrent teacher]"),
    ] = None,
    smoothing: Annotated[
        str | None,
        Option(metavar="NAME", help="kneser-ney, katz or witten-bell.  [default: by --valid]"),
    ] = None,
    cutoffs: shared.Cutoffs = None,
    memory: shared.Memory = None,
    temperature: shared.Temperature = 1.0,
    prefixes: shared.Prefixes = None,
    vocab: shared.Vocab = None,
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
    normalize: shared.Normalize = False,
    precision: shared.Precision = "auto",
    device: shared.Device = "cpu",
    checkpoint: shared.Checkpoint = None,
    seed: shared.Seed = 0,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Make an n-gram that imitates a model. If it is stopped, the same command resumes it.

    --smoothing, --cutoffs, --memory, --prefixes and --vocab imply --method sample. With --method
    expected, a Hugging Face teacher reads and continues the text of --prefixes.

    \b
    Example:
      wfstlm distill teacher.rnn --tokens 100M --baseline lm.wlm --valid valid.txt \\
        --size 10M -o better.wlm
    """
    from wfstlm.lm.checkpoint import checkpoint_for

    shared.check_outputs(output, as_json=as_json)
    figures: dict[str, dict[str, float]] = {}

    def read(path: str | None) -> "TextFiles | None":
        return None if path is None else wfstlm.TextFiles(path, encoding, ids, normalize)

    def note(name: str, result: "Perplexity") -> None:
        figures[name] = asdict(result)
        line = f"{name:<11} perplexity {result.perplexity_known:.2f}"
        line += f", without {result.oov:,} unknown words" * (result.oov > 0)
        (log.info if as_json or output == "-" else print)(line)

    with checkpoint_for(output, checkpoint) as folder:
        student = wfstlm.distill_ngram(
            model,
            tokens=shared.parse_count(tokens),
            order=order,
            method=method,
            baseline=baseline or (),
            valid=read(valid),
            size=None if size is None else shared.parse_count(size),
            smoothing=smoothing,
            cutoffs=shared.parse_numbers(cutoffs, "--cutoffs"),
            memory=memory,
            temperature=temperature,
            prefixes=read(prefixes),
            vocabulary=shared.vocabulary(vocab, encoding),
            precision=precision,
            device=device,
            checkpoint=folder,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            on_perplexity=note,
        )
        student.save(output, jobs=jobs)
    shared.report_model(student, output, as_json, **({"valid": figures} if figures else {}))
