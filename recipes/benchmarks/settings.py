"""What is tried for each decoder: weights on dev, then the best of those over beams on test."""

from dataclasses import dataclass
from itertools import product

from recipes.benchmarks.bench import FULL, PRUNED
from recipes.benchmarks.drivers.harness import Point


@dataclass(frozen=True)
class Peer:
    title: str
    model: str
    weights: list[Point]
    tuning_beam: Point
    beams: list[Point]


def grid(**axes: list[float]) -> list[Point]:
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


# Of weights that tie on dev, the first wins.
# The sweeps also tighten the secondary beams, which often buys a peer speed at no loss.
PEERS = {
    "pyctcdecode": Peer(
        "pyctcdecode",
        FULL,
        weights=[
            *grid(alpha=[0.5, 0.4, 0.6], beta=[1.5, 0.5], unk_score_offset=[-4]),
            *grid(alpha=[0.5], beta=[0.5, 1.5], unk_score_offset=[-2.5, -6]),
            *grid(alpha=[0.5], beta=[2.5], unk_score_offset=[-4]),
        ],
        tuning_beam={"beam_width": 25},
        beams=[
            {"beam_width": 5, "beam_prune_logp": -6, "token_min_logp": -3},
            *grid(beam_width=[10, 30, 100]),
            {"beam_width": 100, "beam_prune_logp": -8},
        ],
    ),
    "flashlight": Peer(
        "flashlight-text",
        FULL,
        weights=grid(lm_weight=[1.1, 1.4, 1.7], word_score=[-1, 0, 1]),  # Its LM is in log10.
        tuning_beam={"beam_size": 30, "beam_size_token": 8, "beam_threshold": 20},
        beams=[
            {"beam_size": 10, "beam_size_token": 5, "beam_threshold": 15},
            {"beam_size": 30, "beam_size_token": 8, "beam_threshold": 20},
            {"beam_size": 100, "beam_size_token": 12, "beam_threshold": 25},
        ],
    ),
    "kaldi": Peer(
        "kaldi-decoder",
        PRUNED,
        weights=grid(lm_weight=[0.45, 0.55, 0.65], word_bonus=[-2, -1, 0]),
        tuning_beam={"beam": 12, "max_active": 2000, "min_active": 20},
        beams=[
            *grid(beam=[8, 10], max_active=[2000], min_active=[2, 5]),
            *grid(beam=[8, 15], max_active=[2000], min_active=[20]),
        ],
    ),
}

OUR_TUNING_BEAM = 8
OUR_BEAMS = grid(beam=[4, 5, 6, 8, 10])
