"""`wfstlm wer`."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import wfstlm
from wfstlm.cli import shared
from wfstlm.runtime.errors import require

if TYPE_CHECKING:
    from wfstlm import ErrorRate, Scoring

References = Annotated[
    str,
    Argument(metavar="REF", help="An id and words on each line; a recording's text; trn or STM."),
]
Hypotheses = Annotated[
    list[str],
    Argument(metavar="HYP", help="Ids and words, CTM or JSON lines. Several are compared."),
]
IgnoreCase = Annotated[
    bool, Option("--ignore-case", help="Compare without case, as trn and STM always are.")
]
Normalize = Annotated[
    str | None,
    Option(
        "--normalize",
        metavar="english|basic",
        help="Score as the Open ASR Leaderboard does; basic is for other languages.",
    ),
]
SpeakerTable = Annotated[
    str | None,
    Option("--utt2spk", metavar="FILE", help="Each id's speaker.  [default: the id's start]"),
]


def check_inputs(*paths: str | None) -> None:
    require(paths.count("-") <= 1, "only one input can come from standard input")


def run(
    references: References,
    hypotheses: Hypotheses,
    ignore_case: IgnoreCase = False,
    normalize: Normalize = None,
    cer: Annotated[bool, Option("--cer", help="Also count character errors.")] = False,
    interval: Annotated[bool, Option("--interval", help="Add a 95% bootstrap interval.")] = False,
    speakers: Annotated[bool, Option("--speakers", help="Add counts by speaker.")] = False,
    utt2spk: SpeakerTable = None,
    alignments: Annotated[bool, Option("--alignments", help="Show the words aligned.")] = False,
    seed: shared.Seed = 0,
    as_json: shared.Json = False,
) -> None:
    """Count word errors, and test whether systems differ.

    \b
    Example:
      wfstlm wer ref.txt hyp.txt --json
      wfstlm wer call.txt hyp.txt --normalize english
      wfstlm wer ref.stm first.ctm rescored.ctm --speakers
    """
    from wfstlm.evaluate.significance import compare_scorings
    from wfstlm.evaluate.tables import comparison_line
    from wfstlm.evaluate.texts import read_side
    from wfstlm.io.atomic import write_lines
    from wfstlm.runtime.errors import quietly

    check_inputs(references, *hypotheses, utt2spk)
    wanted, several = read_side(references), len(hypotheses) > 1
    speakers = speakers or utt2spk is not None
    scorings, systems, comparisons = [], [], []
    lines: list[str] = []
    score = partial(wfstlm.score_transcripts, wanted, ignore_case=ignore_case, normalize=normalize)
    for name in hypotheses:
        found = read_side(name)
        scoring = score(found, speakers=utt2spk)
        fields = _counts(scoring.total) | {"missing": scoring.missing, "surplus": scoring.surplus}
        if interval or several:
            fields["interval"] = scoring.interval(seed)
        if cer:
            with quietly():
                rate = score(found, characters=True).total
            fields |= {"cer": rate.wer, "character_errors": rate.errors, "characters": rate.words}
        if as_json:
            fields |= _details(scoring, speakers, alignments)
        else:
            lines += _lines(f"{name}: " * several, scoring, fields, speakers, alignments)
        scorings.append((name, scoring))
        systems.append({"name": name} | fields if several else fields)
    for (first, one), (second, other) in combinations(scorings, 2):
        result = compare_scorings(one, other, seed)
        names = {"first": first, "second": second, "significant": result.significant}
        comparisons.append(asdict(result) | names)
        lines.append(comparison_line(first, second, result))
    whole = {"systems": systems, "comparisons": comparisons} if several else systems[0]
    write_lines("-", [json.dumps(whole)] if as_json else lines)


def _counts(rate: "ErrorRate") -> dict[str, Any]:
    return asdict(rate) | {"correct": rate.correct}


def _details(scoring: "Scoring", speakers: bool, alignments: bool) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if speakers:
        fields["speakers"] = {name: _counts(rate) for name, rate in scoring.by_speaker().items()}
    if alignments:
        fields["alignments"] = [{"id": each.id, "steps": each.steps} for each in scoring.alignments]
    return fields


def _lines(
    label: str, scoring: "Scoring", fields: dict[str, Any], speakers: bool, alignments: bool
) -> Iterator[str]:
    from wfstlm.evaluate.tables import alignment_lines, speaker_lines

    for each in scoring.alignments if alignments else ():
        yield from alignment_lines(each)
    if speakers:
        yield from speaker_lines(scoring.by_speaker())
    bounds = (
        ", 95% interval {:.2f} to {:.2f}".format(*fields["interval"])
        if "interval" in fields
        else ""
    )
    yield label + shared.describe_errors(scoring.total) + bounds
    if "cer" in fields:
        counts = "CER {cer:.2f}% ({character_errors:,} errors in {characters:,} characters)"
        yield label + counts.format(**fields)
