"""N-best lists with a hypothesis on each line: its id, rank, log score and words."""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import NamedTuple

import numpy as np

from wfstlm import defaults
from wfstlm.io.atomic import open_output
from wfstlm.io.lines import lines_of, tidy
from wfstlm.io.streams import Source, StrPath
from wfstlm.lattice.formats.assembly import AS_SCORED, MAX_COST, RARE_WORD
from wfstlm.lattice.formats.entries import Append, Found
from wfstlm.lattice.lattice import Lattice, ends_sentence
from wfstlm.lattice.paths import nbest
from wfstlm.lattice.weights import Weights
from wfstlm.runtime.errors import WfstlmError, error_at
from wfstlm.text.transcripts import Transcript
from wfstlm.text.vocabulary import canonical
from wfstlm_kernels.fst.flat_fst import group_arcs
from wfstlm_kernels.lattice.shortest_path import LATTICE_ARC, NO_WORD


class Hypothesis(NamedTuple):
    words: list[str]
    acoustic: float
    lm: float = 0.0


Parsed = tuple[str, Hypothesis | WfstlmError]
"""The utterance that a line belongs to, or "" if that is unknown, and what the line holds."""


def tsv_hypothesis(line: str) -> Parsed:
    name, *fields = line.split()
    try:
        score = float(fields[1]) if fields[0].isdecimal() else math.nan
    except (IndexError, ValueError):
        score = math.nan
    if abs(score) < MAX_COST:
        return name, Hypothesis(fields[2:], -score)
    expected = "expected lattices, or N-best lines of id, rank, finite log score and words"
    return name, WfstlmError(f"{expected}; found {line[:40]!r}")


def json_hypothesis(line: str) -> Parsed:
    try:
        record = json.loads(line)
        name = "_".join(str(record["id"]).split())
        f"{name}{record.get('text')}".encode()  # JSON can spell half of a surrogate pair.
    except (ValueError, RecursionError, TypeError, KeyError):
        record, name = None, ""
    match record:
        case {"text": str(text), "score": int(score) | float(score)} if abs(score) < MAX_COST:
            if name:
                return name, Hypothesis(tidy(text).split(), -score)
    expected = 'expected an object with "id", "text" and a finite "score" on each line'
    return name, WfstlmError(f"{expected}; found {line[:40]!r}")


def read_nbest(
    source: Source, parse: Callable[[str], Parsed], weights: Weights = AS_SCORED
) -> Iterator[Found]:
    """Read each list as a lattice of separate paths. A list with a bad line is left out whole."""
    return lists_from(source.path, ((n, parse(line)) for n, line in lines_of(source)), weights)


def lists_from(
    path: StrPath, lines: Iterable[tuple[int, Parsed]], weights: Weights
) -> Iterator[Found]:
    """Group parsed lines by utterance. Yield the errors of bad lines, and then the lattices."""
    lists: dict[str, list[Hypothesis]] = {}
    spoilt = set()
    for number, (name, parsed) in lines:
        if isinstance(parsed, Hypothesis):
            lists.setdefault(name, []).append(parsed)
        elif not lists:
            raise error_at(path, str(parsed), number)
        elif not name or name not in spoilt:
            spoilt.add(name)
            named = WfstlmError(f"{parsed}; the list of {name[:200]} is left out")
            yield error_at(path, str(named if name else parsed), number)
    if not lists:
        raise error_at(path, "the file is empty")
    yield from (
        _as_lattice(name, each, weights) for name, each in lists.items() if name not in spoilt
    )


def _as_lattice(name: str, hypotheses: list[Hypothesis], weights: Weights) -> Lattice:
    texts = [[w for w in each.words if canonical(w) not in ("<s>", "</s>")] for each in hypotheses]
    spoken = list(chain.from_iterable(texts))
    ids = {word: index for index, word in enumerate(dict.fromkeys(spoken))}
    last = np.cumsum([len(words) + 1 for words in texts]) - 1
    arcs, has_word = np.zeros(last[-1] + 1, LATTICE_ARC), np.ones(last[-1] + 1, bool)
    has_word[last] = False
    arcs["word"][has_word], arcs["word"][last] = list(map(ids.__getitem__, spoken)), NO_WORD
    arcs["acoustic"][last] = [float(each.acoustic) for each in hypotheses]
    arcs["lm"][last] = [each.lm for each in hypotheses]
    # With no times, a word's place stands for its frame. Confidences then compare place by place.
    arcs["start"] = np.concatenate([np.arange(len(words) + 1) for words in texts])
    arcs["end"] = arcs["start"] + has_word
    reached = np.cumsum(has_word, dtype=np.int32) * has_word
    arcs["target"] = np.where(has_word, reached, len(spoken) + 1)
    first_arc, arcs = group_arcs(np.roll(reached, 1), arcs, len(spoken) + 2)
    word_cost = np.full(len(ids), RARE_WORD, np.float32)
    return Lattice(name, tuple(ids), word_cost, first_arc, arcs, weights, 0.0)


def list_size(lattice: Lattice, n: int | None) -> int:
    """Return `n`, or without it a length at which a list that was read is written whole."""
    whole = 0 if lattice.frame_seconds else int(ends_sentence(lattice).sum())
    return max(defaults.NBEST, whole) if n is None else n


def _tsv_line(rank: int, each: Transcript) -> str:
    return f"{each.id}\t{rank}\t{each.score:.4f}\t{each.text}\n"


def _json_line(rank: int, each: Transcript) -> str:
    record = {"id": each.id, "rank": rank, "score": round(each.score, 4), "text": each.text}
    return json.dumps(record, ensure_ascii=False) + "\n"


@contextmanager
def nbest_writer(path: StrPath, n: int | None, as_json: bool) -> Iterator[Append]:
    line = _json_line if as_json else _tsv_line

    def append(lattice: Lattice) -> None:
        ranked = enumerate(nbest(lattice, list_size(lattice, n)), 1)
        stream.writelines(line(*each).encode() for each in ranked)

    with open_output(path) as stream:
        yield append
