"""The toy run of the label-synchronous search. A real attention model would need a download."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

import wfstlm
from wfstlm.acoustic.attention import Predictions
from wfstlm.decode.attention.beam_search import beam_search
from wfstlm.decode.attention.fusion import Fusion
from wfstlm.decode.attention.setup import attention_setup
from wfstlm.decode.logits_processing import PieceScorer
from wfstlm.decode.settings import SearchSettings
from wfstlm.graph.whisper_graph import WhisperData
from wfstlm.lattice.concatenation import concatenated

_PIECES = [b"", b" ABC", b" BAD", b" CA", b"B"]
_FRAMES = 50


def _predictions(windows: int, hypotheses: int) -> Predictions:
    """Return equal scores for all pieces, and equal attention for all frames."""
    logprobs = np.full((windows, hypotheses, len(_PIECES)), -np.log(len(_PIECES)), np.float32)
    return Predictions(logprobs, np.full((windows, hypotheses, _FRAMES), 1 / _FRAMES, np.float32))


def search_toy_model(lm: "wfstlm.NgramModel", folder: Path) -> None:
    """Search a window, treat its lattice as `decode` does, and score for another runtime."""
    model: Any = SimpleNamespace(pieces=_PIECES, end=0, most_pieces=4, frame_seconds=0.02)
    steps: Any = SimpleNamespace(
        first=_predictions(1, 1), step=lambda _, parents, __: _predictions(*parents.shape)
    )
    setup = attention_setup(WhisperData(lm, "toy", "en"), SearchSettings(hotwords=["CAB"]))
    (found,) = beam_search(Fusion(lm, _PIECES, "en", setup.phrases), model, steps, setup.weights, 5)
    parts = [(frame, wfstlm.prune_lattice(found, 5.0)) for frame in (0, _FRAMES)]
    joined = concatenated("toy", parts, setup.weights, model.frame_seconds)
    wfstlm.best_path(joined, confidences=True)
    wfstlm.nbest(joined, 1)
    wfstlm.write_lattices(folder / "first.lat", [joined])
    PieceScorer(setup, _PIECES, 0, {}).gains([[0]], steps.first.logprobs[0])
