"""pyctcdecode with KenLM. It reads its vocabulary from the ARPA file."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from pyctcdecode import build_ctcdecoder

from recipes.benchmarks.drivers.harness import Point, Search, serve
from recipes.benchmarks.drivers.spelling import read_tokens

WEIGHTS = ("alpha", "beta", "unk_score_offset")


def load(arpa: Path, tokens: Path) -> Callable[[Point], Search]:
    columns = read_tokens(tokens)
    decoder = build_ctcdecoder(sorted(columns, key=columns.__getitem__), str(arpa))

    def search_at(point: Point) -> Search:
        decoder.reset_params(**{name: float(point[name]) for name in WEIGHTS})
        pruning = {name: value for name, value in point.items() if name not in WEIGHTS}
        return Search(partial(decoder.decode, **pruning))

    return search_at


if __name__ == "__main__":
    serve(load)
