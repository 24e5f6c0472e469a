"""kaldi-decoder's FasterDecoder, over a static TLG in OpenFst's compact `const` layout."""

import struct
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

import kaldi_decoder
import kaldifst
import numpy as np

from recipes.benchmarks.drivers.harness import Point, Search, serve, with_last_gap
from recipes.benchmarks.drivers.spelling import GAP, read_tokens

ARC = np.dtype([("ilabel", "<i4"), ("olabel", "<i4"), ("weight", "<f4"), ("target", "<i4")])
# The header has a magic number, the strings "const" and "standard" with their lengths, a version,
# flags, properties, the start state, and the numbers of states and arcs. The arcs end the file.
HEADER = struct.Struct("<i i5s i8s ii Q qqq")


def with_word_cost(path: Path, cost: float) -> kaldifst.StdConstFst:
    """Add `cost` to the arcs that put out a word, so that tuning it needs no new graph."""
    data = np.fromfile(path, np.uint8)
    _, _, layout, _, arc_type, *_, count = HEADER.unpack_from(data)
    if (layout, arc_type) != (b"const", b"standard"):
        raise ValueError(f"{path} is not a const FST with standard arcs")
    arcs = data[len(data) - count * ARC.itemsize :].view(ARC)
    arcs["weight"][arcs["olabel"] != 0] += cost
    with TemporaryDirectory() as folder:
        changed = Path(folder) / path.name
        data.tofile(changed)
        return kaldifst.StdConstFst.read(str(changed))


def load(graph: Path, tokens: Path) -> Callable[[Point], Search]:
    words = [line.split()[0] for line in (graph.parent / "words.txt").read_text().splitlines()]
    gap = read_tokens(tokens)[GAP]
    weighted = lru_cache(maxsize=1)(with_word_cost)  # Also keeps the decoder's graph alive.

    def search_at(point: Point) -> Search:
        scale = 1 / point["lm_weight"]  # As in Kaldi, the scores are scaled and not the graph.
        options = kaldi_decoder.FasterDecoderOptions(
            beam=point["beam"] * scale,
            max_active=point["max_active"],
            min_active=point["min_active"],
        )
        fst = weighted(graph, -point["word_bonus"] * scale)
        decoder = kaldi_decoder.FasterDecoder(fst, options)

        def run(scores: np.ndarray) -> list[int]:
            decoder.decode(kaldi_decoder.DecodableCtc(scores))
            found, path = decoder.get_best_path()
            return kaldifst.get_linear_symbol_sequence(path)[2] if found else []

        return Search(
            run,
            prepare=lambda scores: with_last_gap(scores, gap) * np.float32(scale),
            text=lambda labels: " ".join(words[label] for label in labels),
        )

    return search_at


if __name__ == "__main__":
    serve(load)
