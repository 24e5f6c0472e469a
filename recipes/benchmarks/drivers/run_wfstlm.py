"""wfstlm, under the same clock as its peers. What a point leaves out keeps its default."""

from collections.abc import Callable
from pathlib import Path

import wfstlm
from recipes.benchmarks.drivers.harness import Point, Search, serve

WEIGHTS = ("lm_weight", "word_bonus", "unknown_penalty")


def load(graph: Path) -> Callable[[Point], Search]:
    loaded = wfstlm.load_graph(graph)

    def search_at(point: Point) -> Search:
        weights = wfstlm.Weights(**{name: point[name] for name in WEIGHTS if name in point})
        pruning = {name: value for name, value in point.items() if name not in WEIGHTS}
        decoder = wfstlm.Decoder(loaded, weights=weights, **pruning)
        return Search(decoder.decode, text=lambda transcript: transcript.text)

    return search_at


if __name__ == "__main__":
    serve(load)
