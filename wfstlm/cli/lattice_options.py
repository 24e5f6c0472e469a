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
Sources = Annotated[
    list[str],
    Argument(
        metavar="LATTICES",
        help="Ours, Kaldi's, SLF, OpenFst or N-best lists: files, folders or scripts.",
    ),
]
Hmm = Annotated[
    str | None,
    Option(
        metavar="DIR",
        help="Folder of Kaldi's final.mdl, for word times.  [default: found near the lattices]",
    ),
]
Words = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="words.txt, or a lang or graph folder.  [default: found near the lattices]",
    ),
]
AcousticScale = Annotated[float | None, Option(metavar="A", help="The same as --lm-weight 1/A.")]
FrameSeconds = Annotated[
    float | None, Option(metavar="S", help="Length of a frame.  [default: the model's, or 0.01]")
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
    source: str | list[str],
    words: str | None,
    weights: str | None = None,
    lm_weight: float | None = None,
    word_bonus: float | None = None,
    acoustic_scale: float | None = None,
    frame_seconds: float | None = None,
    hmm: str | None = None,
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

    sources = [source] if isinstance(source, str) else source
    if len(sources) > 1:
        current_guard().in_place.clear()  # One file must not be replaced by the lattices of all.
    with closing(Failures(_NAMED)) as failures:
        rest = wfstlm.read_lattices(sources, words=words, on_error=fail, hmm=hmm)
        first = list(islice(rest, 1))
        require(first or failures.count, f"{sources[0]}: the file has no lattices")
        if first:
            yield map(adjusted, chain(first, rest))
    if failures.count:
        raise Exit(1)
