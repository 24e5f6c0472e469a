"""`wfstlm lattice`."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import wfstlm
from wfstlm.cli import shared
from wfstlm.io.errors import require

if TYPE_CHECKING:
    from wfstlm import Lattice

app = shared.new_group()


@app.callback()
def _group() -> None:
    """Read paths from lattices, or prune them.

    \b
    Example:
      wfstlm lattice nbest first.lat -n 10
    """


def _weighted(
    source: str, weights: str | None, lm_weight: float | None, word_bonus: float | None
) -> Iterator["Lattice"]:
    given = wfstlm.Weights.load(weights) if weights else None
    require(not (given and given.model_weights), f"{weights}: these weights are for 'rescore'")
    for lattice in wfstlm.read_lattices(source):
        own = shared.overridden(
            given or lattice.weights, lm_weight=lm_weight, word_bonus=word_bonus
        )
        yield replace(lattice, weights=own)


@app.command()
def best(
    source: shared.Lattices,
    output: shared.Out = "-",
    format: shared.Format = None,
    weights: shared.WeightsFile = None,
    lm_weight: shared.LmWeight = None,
    word_bonus: shared.WordBonus = None,
) -> None:
    """Write each lattice's best path, by default under its own weights.

    \b
    Example:
      wfstlm lattice best first.lat --lm-weight 0.7 -o hyp.ctm
    """
    from wfstlm.cli.results import write_results
    from wfstlm.lattice.transcript_files import TranscriptFormat

    form = TranscriptFormat.choose(output, format)
    count = write_results(_weighted(source, weights, lm_weight, word_bonus), output, form, None)
    require(count, f"{source}: the file has no lattices")


@app.command()
def nbest(
    source: shared.Lattices,
    n: Annotated[int, Option("-n", "--nbest", metavar="N", help="Hypotheses for each.")] = 10,
    output: shared.Out = "-",
    weights: shared.WeightsFile = None,
    lm_weight: shared.LmWeight = None,
    word_bonus: shared.WordBonus = None,
) -> None:
    """Write the best distinct word sequences: id, rank, log score and words, with tabs.

    \b
    Example:
      wfstlm lattice nbest first.lat -n 100 -o nbest.tsv
    """
    from wfstlm.io.atomic import write_lines
    from wfstlm.lattice.nbest_lists import nbest_lines

    lattices = _weighted(source, weights, lm_weight, word_bonus)
    write_lines(output, (line for each in lattices for line in nbest_lines(wfstlm.nbest(each, n))))


@app.command()
def oracle(
    source: shared.Lattices,
    references: Annotated[str, Argument(metavar="REF", help="An id and the words on each line.")],
    output: Annotated[
        str | None, Option("-o", "--output", metavar="FILE", help="[default: -; none with --json]")
    ] = None,
    as_json: shared.Json = False,
) -> None:
    """Write the paths closest to the references, and report their WER.

    \b
    Example:
      wfstlm lattice oracle first.lat ref.txt --json
    """
    from wfstlm.text.transcripts import words_by_id

    shared.check_outputs(output, as_json=as_json)
    texts = {name: " ".join(words) for name, words in words_by_id(references).items()}
    paths = [
        wfstlm.oracle_path(each, texts[each.id]) if each.id in texts else wfstlm.best_path(each)
        for each in wfstlm.read_lattices(source)
    ]
    rate = wfstlm.word_error_rate(texts, paths)
    if output or not as_json:
        wfstlm.write_transcripts(output or "-", paths)
    shared.report(asdict(rate), f"oracle {shared.describe_errors(rate)}", as_json)


@app.command()
def prune(
    source: shared.Lattices,
    beam: Annotated[float, Option(metavar="B", help="Keep paths this near the best.")],
    output: shared.Out,
) -> None:
    """Drop the arcs that lie only on poor paths.

    \b
    Example:
      wfstlm lattice prune first.lat --beam 4 -o small.lat
    """
    pruned = (wfstlm.prune_lattice(each, beam) for each in wfstlm.read_lattices(source))
    wfstlm.write_lattices(output, pruned)
