"""`wfstlm build`."""

import re
from dataclasses import asdict
from functools import partial
from typing import Annotated, Any

from typer import Argument, Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared
from wfstlm.cli.help_sections import help_sections

_DURATION = re.compile(r"(\d+\.?\d*)\s*(s|sec|m|min|h|)")


def parse_seconds(text: str) -> float:
    """Return the seconds of a time that is given in seconds, minutes or hours.

    >>> parse_seconds("90"), parse_seconds("30m"), parse_seconds("1.5h")
    (90.0, 1800.0, 5400.0)
    """
    if not (match := _DURATION.fullmatch(text.strip().lower())):
        raise wfstlm.WfstlmError(f"{text!r} is not a time; write it like 90s, 30m or 2h")
    return float(match[1]) * {"m": 60, "h": 3600}.get(match[2][:1], 1)


@help_sections(
    {
        "Output": "--output --json",
        "Acoustic model": "--tokens --blank --word-delimiter --hmm --lexicon",
        "Language model": "--time --teacher --long-span --valid --size --order",
        "Text": "--language --encoding --ids --normalize",
    }
)
def run(
    texts: Annotated[
        list[str], Argument(metavar="TEXT", help="Text from your field, as people write it.")
    ],
    output: shared.GraphOut,
    time: Annotated[
        str, Option(metavar="T", help="How long to take at most: 90s, 30m, 2h.")
    ] = f"{defaults.BUILD_SECONDS // 60:.0f}m",
    tokens: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help=f"A Whisper or CTC model, or CTC tokens.  [default: {defaults.ACOUSTIC_MODEL}]",
        ),
    ] = None,
    teacher: Annotated[
        str, Option(metavar="NAME", help="auto, hf:NAME, rnn, none, or the file of a model.")
    ] = "auto",
    long_span: Annotated[
        bool, Option("--long-span", help="Have decode adapt to each recording, and rescore.")
    ] = False,
    valid: Annotated[
        str | None,
        Option(metavar="TEXT", help="Held-out text, to mix and report on.  [default: from TEXT]"),
    ] = None,
    language: Annotated[
        str | None, Option(metavar="CODE", help="For reading numbers: en, de.  [default: detected]")
    ] = None,
    hmm: shared.Hmm = None,
    lexicon: shared.Lexicon = None,
    blank: Annotated[
        str | None, Option(metavar="TOKEN", help="The CTC blank's name or index.")
    ] = None,
    gap: shared.Gap = None,
    order: shared.Order = defaults.BUILD_ORDER,
    size: shared.Size = None,
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
    normalize: shared.Normalize = False,
    device: shared.Device = "cpu",
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    seed: shared.Seed = 0,
    as_json: shared.Json = False,
) -> None:
    """Go from text to a graph with a distilled n-gram. If stopped, the same command resumes.

    \b
    Example:
      wfstlm build text.txt --tokens facebook/wav2vec2-base-960h -o graph
      wfstlm build text.txt --tokens openai/whisper-base -o graph
      wfstlm decode graph recordings/ -o hyp.txt
    """
    read = partial(wfstlm.TextFiles, encoding=encoding, ids=ids, normalize=normalize)
    fields: dict[str, Any] = {"teacher": teacher, "valid": {}}
    graph = wfstlm.build_from_text(
        read(texts),
        output,
        valid=None if valid is None else read(valid),
        seconds=parse_seconds(time),
        tokens=tokens,
        hmm=hmm,
        lexicon=lexicon,
        blank=blank,
        gap=gap,
        order=order,
        size=None if size is None else shared.parse_count(size),
        teacher=teacher,
        long_span=long_span,
        language=language,
        device=device,
        jobs=jobs,
        scheduler=scheduler,
        seed=seed,
        on_teacher=lambda name: fields.update(teacher=name),
        on_perplexity=lambda name, result: fields["valid"].update({name: asdict(result)}),
    )
    words = len(graph.vocabulary)
    shared.report({"words": words, **fields}, f"{output}: {words:,} words", as_json)
