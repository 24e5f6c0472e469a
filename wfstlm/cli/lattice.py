"""`wfstlm lattice`, and its commands that read words off lattices."""

import json
from dataclasses import asdict
from typing import Annotated

from typer import Argument, Option

import wfstlm
from wfstlm.cli import lattice_copies, shared
from wfstlm.cli.lattice_options import (
    AcousticScale,
    FrameSeconds,
    Hmm,
    PosteriorScale,
    Sources,
    Words,
    opened,
)
from wfstlm.runtime.errors import require

app = shared.new_group()


@app.callback()
def _group() -> None:
    """Read paths from lattices, or convert, prune and determinise them.

    \b
    Example:
      wfstlm lattice nbest first.lat -n 10
    """


@app.command()
def best(
    source: Sources,
    output: shared.Out = "-",
    format: shared.Format = None,
    mbr: Annotated[bool, Option("--mbr", help="Minimise the expected word errors.")] = False,
    posterior_scale: PosteriorScale = None,
    words: Words = None,
    weights: shared.WeightsFile = None,
    lm_weight: shared.LmWeight = None,
    word_bonus: shared.WordBonus = None,
    acoustic_scale: AcousticScale = None,
    frame_seconds: FrameSeconds = None,
    hmm: Hmm = None,
) -> None:
    """Write each lattice's best path, by default under its own weights.

    \b
    Example:
      wfstlm lattice best first.lat --lm-weight 0.7 -o hyp.ctm
      wfstlm lattice best lat.1.gz --words graph/words.txt --acoustic-scale 0.1 --mbr
    """
    from wfstlm.lattice.formats.transcript_files import (
        TranscriptFormat,
        noting_arc_times,
        write_best_paths,
    )

    require(mbr or posterior_scale is None, "--posterior-scale goes with --mbr")
    form = TranscriptFormat.choose(output, format)
    scales = (weights, lm_weight, word_bonus, acoustic_scale)
    with opened(source, words, *scales, frame_seconds, hmm) as lattices:
        if mbr:
            timed = lattices if form == TranscriptFormat.text else noting_arc_times(lattices)
            paths = (wfstlm.mbr_path(each, scale=posterior_scale) for each in timed)
            wfstlm.write_transcripts(output, paths, form)
        else:
            write_best_paths(output, lattices, form)


@app.command()
def nbest(
    source: Sources,
    n: Annotated[int, Option("-n", "--nbest", metavar="N", help="Hypotheses for each.")] = 10,
    output: shared.Out = "-",
    format: Annotated[
        str | None,
        Option(metavar="tsv|jsonl|kaldi", help="[default: jsonl for that suffix, otherwise tsv]"),
    ] = None,
    words: Words = None,
    weights: shared.WeightsFile = None,
    lm_weight: shared.LmWeight = None,
    word_bonus: shared.WordBonus = None,
    acoustic_scale: AcousticScale = None,
) -> None:
    """Write the best distinct word sequences, with their ranks and log scores.

    \b
    Example:
      wfstlm lattice nbest first.lat -n 100 -o nbest.tsv
      wfstlm lattice nbest first.lat -n 100 --format kaldi -o nbest/text
    """
    from wfstlm.io.streams import format_suffix
    from wfstlm.lattice.formats.files import lattice_writer

    form = {"kaldi": "kaldi-nbest"}.get(format or "", format)
    form = form or ("jsonl" if format_suffix(output) == ".jsonl" else "tsv")
    require(form in ("tsv", "jsonl", "kaldi-nbest"), "the list formats are tsv, jsonl, kaldi")
    with (
        opened(source, words, weights, lm_weight, word_bonus, acoustic_scale) as lattices,
        lattice_writer(output, form, n=n) as append,
    ):
        for lattice in lattices:
            append(lattice)


@app.command()
def oracle(
    source: Sources,
    references: Annotated[str, Argument(metavar="REF", help="Kaldi text, or trn.")],
    output: Annotated[
        str | None, Option("-o", "--output", metavar="FILE", help="[default: -; none with --json]")
    ] = None,
    words: Words = None,
    frame_seconds: FrameSeconds = None,
    hmm: Hmm = None,
    as_json: shared.Json = False,
) -> None:
    """Write the paths closest to the references, and report their WER.

    \b
    Example:
      wfstlm lattice oracle first.lat ref.txt --json
    """
    from wfstlm.evaluate.texts import read_texts
    from wfstlm.text.markup import first_reading
    from wfstlm.text.prose import is_prose, plain_word

    shared.check_outputs(output, as_json=as_json)
    wanted = read_texts(references)
    require(wanted.format not in ("stm", "ctm"), f"{references}: give Kaldi text or trn")
    fold = str.lower if wanted.by_sclite else str
    texts = {fold(each.id): list(first_reading(each.items)) for each in wanted.texts}

    written: list[bool] = []

    def plain(words: dict[str, list[str]]) -> dict[str, str]:
        return {name: " ".join(map(plain_word, each)) for name, each in words.items()}

    def closest(lattice: "wfstlm.Lattice") -> "wfstlm.Transcript":
        if (said := texts.get(fold(lattice.id))) is None:
            return wfstlm.best_path(lattice)
        written.append(is_prose(lattice.words))
        spelled = {fold(word): word for word in lattice.words}
        return wfstlm.oracle_path(lattice, " ".join(spelled.get(fold(word), word) for word in said))

    with opened(source, words, frame_seconds=frame_seconds, hmm=hmm) as lattices:
        paths = list(map(closest, lattices))
        rate = wfstlm.score_transcripts(wanted, paths).total
        if 2 * sum(written) > len(written):
            found = {fold(path.id): path.text.split() for path in paths}
            rate = wfstlm.word_error_rate(plain(texts), plain(found))
        if output or not as_json:
            wfstlm.write_transcripts(output or "-", paths)
        shared.report(asdict(rate), f"oracle {shared.describe_errors(rate)}", as_json)


@app.command()
def consensus(
    source: Sources,
    output: shared.Out = "-",
    posterior_scale: PosteriorScale = None,
    words: Words = None,
    weights: shared.WeightsFile = None,
    lm_weight: shared.LmWeight = None,
    word_bonus: shared.WordBonus = None,
    acoustic_scale: AcousticScale = None,
    frame_seconds: FrameSeconds = None,
    hmm: Hmm = None,
) -> None:
    """Write confusion networks as JSON lines: the rival words at each place, with posteriors.

    \b
    Example:
      wfstlm lattice consensus first.lat -o networks.jsonl
    """
    from wfstlm.io.atomic import write_lines
    from wfstlm.lattice.formats.transcript_files import noting_arc_times

    def line(lattice: "wfstlm.Lattice") -> str:
        slots = [
            [
                {"word": each.text, "start": each.start, "end": each.end}
                | {"posterior": round(each.confidence or 0.0, 6)}
                for each in slot
            ]
            for slot in wfstlm.confusion_network(lattice, scale=posterior_scale)
        ]
        return json.dumps({"id": lattice.id, "slots": slots}, ensure_ascii=False)

    scales = (weights, lm_weight, word_bonus, acoustic_scale)
    with opened(source, words, *scales, frame_seconds, hmm) as lattices:
        write_lines(output, map(line, noting_arc_times(lattices)))


for command in (lattice_copies.convert, lattice_copies.prune, lattice_copies.determinize):
    app.command()(command)
