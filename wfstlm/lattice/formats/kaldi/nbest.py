"""N-best lists as `nbest-to-linear` leaves them: `utt-1 words`, with the costs in other files."""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from wfstlm.io.atomic import open_output
from wfstlm.io.guard import claim
from wfstlm.io.lines import lines_of, read_lines
from wfstlm.io.streams import Source, StrPath
from wfstlm.lattice.fillers import spoken
from wfstlm.lattice.formats.assembly import AS_SCORED, MAX_COST
from wfstlm.lattice.formats.compact.costs import KALDI_WEIGHTS, scaled_to_kaldi_weights
from wfstlm.lattice.formats.entries import Append, Found
from wfstlm.lattice.formats.nbest_lists import Hypothesis, Parsed, list_size, lists_from
from wfstlm.lattice.formats.word_tables import Names, WordNames, named_labels
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import nbest_paths
from wfstlm.runtime.errors import WfstlmError, error_at, require
from wfstlm_kernels.lattice.shortest_path import NO_WORD

_COST_FILES = ("ac_cost", "lm_cost")
_KEY = re.compile(r"(.+)-([1-9][0-9]{0,8})")
_LABELS = re.compile(r"\S+(\s+[0-9]{1,9})*")


def _cost_paths(path: StrPath) -> list[Path]:
    """Return the paths of the cost files beside `path`. A pipe or a device has none."""
    is_file = path != "-" and (Path(path).is_file() or not Path(path).exists())
    return [Path(path).parent / name for name in _COST_FILES if is_file]


def _read_costs(path: Path) -> dict[str, float]:
    costs = {}
    for number, line in read_lines(path):
        try:
            key, text = line.split()
            costs[key] = cost = float(text)
        except ValueError:
            cost = math.nan
        if not abs(cost) < MAX_COST:
            raise error_at(path, f"expected an id and a finite cost; found {line[:40]!r}", number)
    return costs


def read_kaldi_nbest(source: Source, tables: WordNames) -> Iterator[Found]:
    """Read each list as a lattice. Without cost files, each rank costs 1 more than the last."""
    costs = {each.name: _read_costs(each) for each in _cost_paths(source.path) if each.is_file()}
    lines = list(lines_of(source))
    numbered = all(_LABELS.fullmatch(line) for _, line in lines)
    names = tables.find(source.path) if numbered else None

    def parse(line: str) -> Parsed:
        key, *words = line.split()
        if not (match := _KEY.fullmatch(key)):
            return "", WfstlmError(f"expected an id that ends in its rank, as utt-1: {key[:40]!r}")
        try:
            words = list(filter(None, map(spoken, _named(words, names))))
            for name, known in costs.items():
                require(key in known, f"the {name} beside this file lacks {key}")
        except WfstlmError as cause:
            return match[1], cause
        given = [costs[name][key] if name in costs else 0.0 for name in _COST_FILES]
        return match[1], Hypothesis(words, *(given if costs else [int(match[2]) - 1]))

    parsed = ((number, parse(line)) for number, line in lines)
    return lists_from(source.path, parsed, KALDI_WEIGHTS if costs else AS_SCORED)


def _named(words: list[str], names: Names) -> list[str]:
    if names is None:
        return words
    symbols, index = named_labels(np.array(words, int), names)
    return [symbols[each] for each in index.tolist()]


def _hypotheses(lattice: Lattice, n: int) -> Iterator[Hypothesis]:
    for path in nbest_paths(scaled_to_kaldi_weights(lattice), n):
        words = [lattice.words[word] for word in path["word"].tolist() if word != NO_WORD]
        yield Hypothesis(words, path["acoustic"].sum(dtype=float), path["lm"].sum(dtype=float))


@contextmanager
def kaldi_nbest_writer(path: StrPath, n: int | None) -> Iterator[Append]:
    require(Path(path).name not in _COST_FILES, f"{path}: that name is for the costs")
    for costs in _cost_paths(path):
        require(claim(costs) is None, f"{costs}: is needed for the costs, and is another output")

    def append(lattice: Lattice) -> None:
        for rank, each in enumerate(_hypotheses(lattice, list_size(lattice, n)), 1):
            columns = (each.words, [f"{each.acoustic:.4f}"], [f"{each.lm:.4f}"])
            for stream, fields in zip(streams, columns, strict=False):
                stream.write(" ".join([f"{lattice.id}-{rank}", *fields]).encode() + b"\n")

    with ExitStack() as stack:
        streams = [stack.enter_context(open_output(each)) for each in (path, *_cost_paths(path))]
        yield append
