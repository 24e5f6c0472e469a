"""Options of the commands that read or write lattices, and opening lattices under them."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import chain, islice
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

import wfstlm
from wfstlm.cli import shared
from wfstlm.io.guard import current_guard
from wfstlm.runtime.errors import require

if TYPE_CHECKING:
    from wfstlm import Lattice

Source = Annotated[
    str,
    Argument(
        metavar="LATTICES", help="Ours, Kaldi's, SLF, OpenFst or N-best lists: a file or a folder."
    ),
]
Words = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="Symbol table of Kaldi or OpenFst lattices.  [default: words.txt beside them]",
    ),
]
AcousticScale = Annotated[float | None, Option(metavar="A", help="The same as --lm-weight 1/A.")]
FrameSeconds = Annotated[
    float | None, Option(metavar="S", help="Length of a frame.  [default: 0.01 for Kaldi's]")
]
PosteriorScale = Annotated[
    float | None,
    Option(metavar="S", help="Multiplies costs for posteriors.  [default: 1 / LM weight, up to 1]"),
]
Target = Annotated[
    str, Option("-o", "--output", metavar="OUT", help="A file, or for slf and fst a folder.")
]
Format = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="wfstlm, kaldi, kaldi-text, kaldi-noncompact, kaldi-noncompact-text, slf, fst, tsv, "
        "jsonl or kaldi-nbest.  [default: by the output's name]",
    ),
]

_NAMED = 100


@contextmanager
def opened(
    source: str,
    words: str | None,
    weights: str | None = None,
    lm_weight: float | None = None,
    word_bonus: float | None = None,
    acoustic_scale: float | None = None,
    frame_seconds: float | None = None,
) -> Iterator[Iterator["Lattice"]]:
    """Yield the good lattices, at least one. Bad ones are named, and make the exit status 1."""
    from wfstlm.cli.failures import Failures
    from wfstlm.lattice.weights import applied_to

    if acoustic_scale is not None:
        require(lm_weight is None, "give either --acoustic-scale or --lm-weight")
        require(acoustic_scale > 0, f"--acoustic-scale must be above 0, not {acoustic_scale}")
        lm_weight = 1 / acoustic_scale
    require(frame_seconds is None or 0 < frame_seconds <= 10, "--frame-seconds must be in (0, 10]")
    given = wfstlm.Weights.load(weights) if weights else None
    require(not (given and given.model_weights), f"{weights}: these weights are for 'rescore'")

    def adjusted(each: "Lattice") -> "Lattice":
        chosen = shared.overridden(
            applied_to(each.weights, given), lm_weight=lm_weight, word_bonus=word_bonus
        )
        seconds = each.frame_seconds and (frame_seconds or each.frame_seconds)
        return replace(each, weights=chosen, frame_seconds=seconds)

    def fail(error: Exception) -> None:
        current_guard().in_place.clear()  # A copy without the bad lattices must not replace them.
        failures.add(error)

    with closing(Failures(_NAMED)) as failures:
        rest = wfstlm.read_lattices(source, words=words, on_error=fail)
        first = list(islice(rest, 1))
        require(first or failures.count, f"{source}: the file has no lattices")
        if first:
            yield map(adjusted, chain(first, rest))
    if failures.count:
        raise Exit(1)
