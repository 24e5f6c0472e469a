"""The HTML report: gathering its data, and filling the files of `page/` with it."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from importlib.resources import files
from itertools import combinations, takewhile
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from wfstlm.evaluate.alignment import Rules
from wfstlm.evaluate.analyses import oracle_by_n
from wfstlm.evaluate.pairing import is_ignored, tracks
from wfstlm.evaluate.significance import compare_scorings
from wfstlm.evaluate.texts import Hypotheses, Texts, read_side, with_ids
from wfstlm.evaluate.wer import Scoring, score_transcripts, word_error_rate
from wfstlm.io.atomic import write_lines
from wfstlm.io.streams import StrPath
from wfstlm.lattice.drawing import draw_lattice
from wfstlm.lattice.formats.files import Lattices, each_lattice
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import oracle_path
from wfstlm.runtime.errors import log, quietly, require, some
from wfstlm.text.markup import first_reading
from wfstlm.text.transcripts import Transcripts
from wfstlm_kernels.lattice.shortest_path import NO_WORD

_LIST_SIZES = (1, 2, 5, 10, 20, 50, 100)
_CONFUSIONS = 15


def write_report(
    path: StrPath,
    references: Transcripts,
    systems: Mapping[str, Hypotheses] | Iterable[StrPath] | StrPath,
    *,
    lattices: Lattices | None = None,
    drawings: int = 50,
    ignore_case: bool = False,
    normalize: str | None = None,
    speakers: StrPath | Mapping[str, str] | None = None,
    seed: int = 0,
) -> dict[str, Scoring]:
    """Write one self-contained HTML page that compares systems.

    Args:
        path: The file to write.
        references: What was said: a file, texts by utterance id, or transcripts.
        systems: One or more files of hypotheses, or a mapping from names to hypotheses in any form
            that `word_error_rate` takes.
        lattices: Lattices, or a file or folder of them. They add drawings, and the oracle WER by
            length of list. They cannot go with `normalize`.
        drawings: How many lattices to draw. They are those of the utterances in which the first
            system has the most errors.
        ignore_case: As in `word_error_rate`.
        normalize: As in `word_error_rate`.
        speakers: As in `score_transcripts`.
        seed: The seed of the bootstrap intervals.

    Returns:
        The scoring of each system, by its name. A file's name is its path without the leading
        folders that all the files share.

    Examples:
        >>> import pathlib, tempfile, wfstlm
        >>> systems = {"old": {"a": "the hat"}, "new": {"a": "the cat"}}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "report.html")
        ...     scorings = wfstlm.write_report(path, {"a": "the cat"}, systems)
        >>> scorings["old"].total.wer, scorings["new"].total.wer
        (50.0, 0.0)
    """
    named = systems if isinstance(systems, Mapping) else _by_name(systems)
    require(named, "give at least one system")
    require(drawings >= 0, f"the number of drawings must be 0 or more, not {drawings}")
    require(
        lattices is None or normalize is None,
        "the oracle of --lattices compares single words, so it cannot go with --normalize",
    )
    wanted = read_side(references)
    scorings = {
        name: score_transcripts(
            wanted, each, ignore_case=ignore_case, normalize=normalize, speakers=speakers
        )
        for name, each in named.items()
    }
    results = list(scorings.values())
    data: dict[str, Any] = {
        "references": Path(wanted.path).name,
        "sclite": wanted.by_sclite,
        "normalize": normalize,
        "systems": [_system(name, scoring, seed) for name, scoring in scorings.items()],
        "comparisons": [
            _comparison(results, *pair, seed) for pair in combinations(range(len(results)), 2)
        ],
        "utterances": [
            {"id": row[0].id, "speaker": row[0].speaker, "steps": [each.steps for each in row]}
            for row in zip(*(each.alignments for each in results), strict=True)
        ],
    }
    if lattices is not None:
        require(
            wanted.format != "lines" or _starts_with_ids(wanted, results[0]),
            "the oracle of --lattices needs a reference for each utterance, not for a recording",
        )
        wanted = with_ids(wanted)
        rules = Rules(wanted.by_sclite, ignore_case, characters=False)
        texts = _plain_references(wanted, rules)
        by_id = _matching(each_lattice(lattices), texts, wanted.by_sclite)
        data["oracle"] = _oracle(by_id, texts, rules)
        data["drawings"] = _drawings(by_id, results[0], wanted, drawings)
    write_lines(path, [_page(data)])
    return scorings


def _starts_with_ids(lines: Texts, scoring: Scoring) -> bool:
    return [text.items[0] for text in lines.texts] == [each.id for each in scoring.alignments]


def _by_name(paths: Iterable[StrPath] | StrPath) -> dict[str, StrPath]:
    """Name each file by its path without the leading folders that all of them share."""
    listed = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    parts = [Path(each).parts for each in listed]
    require(len(set(parts)) == len(parts), "a system is given twice")
    folders = zip(*(each[:-1] for each in parts), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, folders)))
    return {str(Path(*each[shared:])): path for each, path in zip(parts, listed, strict=True)}


def _system(name: str, scoring: Scoring, seed: int) -> dict[str, Any]:
    errors = scoring.confusions().most_common()
    return asdict(scoring.total) | {
        "name": name,
        "interval": scoring.interval(seed),
        "speakers": [[who, rate.words, rate.wer] for who, rate in scoring.by_speaker().items()],
        "confusions": {k: [e for e in errors if e[0].kind == k][:_CONFUSIONS] for k in "SDI"},
        "missing": scoring.missing,
        "surplus": scoring.surplus,
    }


def _comparison(results: list[Scoring], first: int, second: int, seed: int) -> dict[str, Any]:
    result = compare_scorings(results[first], results[second], seed)
    return asdict(result) | {"first": first, "second": second, "significant": result.significant}


def _plain_references(references: Texts, rules: Rules) -> dict[str, str]:
    return {
        name: " ".join(
            first_reading(rules.units([i for t in track if not is_ignored(t) for i in t.items]))
        )
        for name, track in tracks(references, rules.by_sclite).items()
    }


def _matching(lattices: Iterable[Lattice], texts: dict[str, str], fold: bool) -> dict[str, Lattice]:
    found: dict[str, Lattice] = {}
    for lattice in lattices:
        name = lattice.id.lower() if fold else lattice.id
        require(name not in found, f"the id {lattice.id} is repeated in the lattices")
        found[name] = lattice
    require(
        found.keys() & texts.keys(),
        f"no id is both in the references ({some(list(texts), 2)}) "
        f"and in the lattices ({some(list(found), 2)})",
    )
    if missing := [name for name in texts if name not in found]:
        log.warning("%d references have no lattice: %s", len(missing), some(missing))
    if surplus := [name for name in found if name not in texts]:
        log.warning("%d lattices have no reference: %s", len(surplus), some(surplus))
    return {name: lattice for name, lattice in found.items() if name in texts}


def _as_compared(name: str, lattice: Lattice, rules: Rules) -> Lattice:
    """Spell a lattice's words as the references are compared, with one id for each spelling."""
    words = tuple("".join(first_reading(rules.units([word]))) for word in lattice.words)
    ids, arcs = {word: index for index, word in enumerate(words)}, lattice.arcs.copy()
    arcs["word"] = np.array([*map(ids.__getitem__, words), NO_WORD])[arcs["word"]]
    return replace(lattice, id=name, words=words, arcs=arcs)


def _oracle(by_id: dict[str, Lattice], texts: dict[str, str], rules: Rules) -> dict[str, Any]:
    lattices = [_as_compared(name, lattice, rules) for name, lattice in by_id.items()]
    covered = {name: texts[name] for name in by_id}
    closest = [oracle_path(each, covered[each.id]) for each in lattices]
    with quietly():
        rates = oracle_by_n(lattices, covered, _LIST_SIZES)
    whole = word_error_rate(covered, closest).wer
    return {"sizes": _LIST_SIZES, "rates": rates, "whole": whole, "of": [len(by_id), len(texts)]}


def _drawings(
    by_id: dict[str, Lattice], scoring: Scoring, references: Texts, most: int
) -> list[tuple[str, str]]:
    """Return utterance ids with their pictures, for the `most` utterances with the most errors.

    With STM references, a recording's lattice goes with its worst segment.
    """
    drawn: dict[str, tuple[str, str]] = {}
    for each in sorted(scoring.alignments, key=lambda each: -sum(each.counts[1:])):
        name = each.id.rsplit("-", 2)[0] if references.format == "stm" else each.id
        name = name.lower() if references.by_sclite else name
        if len(drawn) < most and name in by_id and name not in drawn:
            drawn[name] = each.id, draw_lattice(by_id[name])
    return list(drawn.values())


def _page(data: dict[str, Any]) -> str:
    folder = files("wfstlm.evaluate") / "page"
    page, style, script = (
        (folder / f"report.{suffix}").read_text("utf-8") for suffix in ("html", "css", "js")
    )
    # With no "<" in it, no word can end the element that holds the data.
    stored = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return Template(page).substitute(style=style, script=script, data=stored)
