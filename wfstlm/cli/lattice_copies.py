"""The commands of `wfstlm lattice` that write lattices."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

from typer import Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared
from wfstlm.cli.lattice_options import (
    AcousticScale,
    Format,
    FrameSeconds,
    Hmm,
    Sources,
    Target,
    Words,
    opened,
)
from wfstlm.io.guard import current_guard

if TYPE_CHECKING:
    from wfstlm import Lattice


def _write(
    lattices: Iterable["Lattice"], output: str, format: str | None, words: str | None
) -> None:
    from wfstlm.lattice.formats.detection import LatticeFormat

    form = LatticeFormat.choose(output, format)
    if format in ("tsv", "jsonl", "kaldi-nbest"):
        current_guard().in_place.clear()  # Lists hold less than the lattices that they come from.
    wfstlm.write_lattices(output, lattices, format=form, words=words)


def convert(
    source: Sources,
    output: Target,
    format: Format = None,
    words: Words = None,
    weights: shared.WeightsFile = None,
    lm_weight: shared.LmWeight = None,
    word_bonus: shared.WordBonus = None,
    acoustic_scale: AcousticScale = None,
    frame_seconds: FrameSeconds = None,
    hmm: Hmm = None,
) -> None:
    """Write lattices in another format: .lat (ours), .ark, .slf, .fst, .tsv or .jsonl.

    \b
    Example:
      wfstlm lattice convert lat.1.gz --words graph/words.txt --format slf -o lattices/
      wfstlm lattice convert lattices/ -o ark,t:lattices.txt.gz
    """
    scales = (weights, lm_weight, word_bonus, acoustic_scale)
    with opened(source, words, *scales, frame_seconds, hmm) as lattices:
        _write(lattices, output, format, words)


def prune(
    source: Sources,
    beam: Annotated[float, Option(metavar="B", help="Keep paths this near the best.")],
    output: Target,
    format: Format = None,
    words: Words = None,
    weights: shared.WeightsFile = None,
    lm_weight: shared.LmWeight = None,
    word_bonus: shared.WordBonus = None,
    acoustic_scale: AcousticScale = None,
    frame_seconds: FrameSeconds = None,
    hmm: Hmm = None,
) -> None:
    """Drop the arcs that lie only on poor paths.

    \b
    Example:
      wfstlm lattice prune first.lat --beam 4 -o small.lat
    """
    scales = (weights, lm_weight, word_bonus, acoustic_scale)
    with opened(source, words, *scales, frame_seconds, hmm) as lattices:
        pruned = (wfstlm.prune_lattice(each, beam) for each in lattices)
        _write(pruned, output, format, words)


def determinize(
    source: Sources,
    output: Target,
    max_arcs: Annotated[
        int, Option(metavar="N", min=1, help="Prune a lattice that would grow past this.")
    ] = defaults.LATTICE_ARCS,
    format: Format = None,
    words: Words = None,
    weights: shared.WeightsFile = None,
    lm_weight: shared.LmWeight = None,
    word_bonus: shared.WordBonus = None,
    acoustic_scale: AcousticScale = None,
    frame_seconds: FrameSeconds = None,
    hmm: Hmm = None,
) -> None:
    """Keep one path for each word sequence: its best.

    \b
    Example:
      wfstlm lattice determinize first.lat --max-arcs 20000 -o words.lat
    """
    scales = (weights, lm_weight, word_bonus, acoustic_scale)
    with opened(source, words, *scales, frame_seconds, hmm) as lattices:
        done = (wfstlm.determinize_lattice(each, max_arcs=max_arcs) for each in lattices)
        _write(done, output, format, words)
