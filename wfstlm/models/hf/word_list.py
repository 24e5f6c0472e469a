"""The words that a transformer knows and is likely to use in a field, and their pieces."""

from copy import deepcopy
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import regex
import torch

from wfstlm.io.scratch import spans
from wfstlm.models.hf.layers import Layers, mean_probabilities
from wfstlm.models.hf.windows import Windows
from wfstlm.runtime.threads import map_shards
from wfstlm_kernels.core.jit import FloatArray, IntArray, LongArray

_LEAST_SHARE = 0.04  # A listed word has at least this share of its first piece's probability.
_BATCH = 120


@dataclass(frozen=True)
class WordList:
    """Words as pieces, each with its `share`, which is P(word | its first piece).

    `pieces` is words x `MOST_PIECES`, padded with -1.
    """

    MOST_PIECES: ClassVar[int] = 3

    pieces: IntArray
    share: FloatArray


def likely_word_list(
    layers: Layers, windows: Windows, letters: str, size: int, jobs: int | None
) -> WordList:
    """Complete the `size` pieces that most often start a word of `letters` in the windows' text.

    A piece such as " reimb" is no word. Its words are found by following its likely continuations.
    """
    network = layers.network
    letter = f"[{regex.escape(letters)}]"
    opens = network.pieces.matching(rf"(?i) {letter}+$")
    continues = network.pieces.matching(rf"(?i)'?{letter}+$")
    mean = mean_probabilities(layers, windows.sample(min(size // 400 + 1, 40)))
    firsts = np.flatnonzero(opens)[np.argsort(-mean[opens])[:size]]
    # Any other piece ends a word, and the likeliest of those hold nearly all that probability.
    others = np.flatnonzero(~continues)[np.argsort(-mean[~continues])[: size // 8 + 1]]
    inner = np.flatnonzero(continues)
    layers.cut_output(np.append(inner, others))
    lead = np.array([windows.lead, np.bincount(windows.pieces).argmax()])
    shared = network.advance(lead[None], None)[1]

    @torch.inference_mode()
    def continuation_probs(rows: LongArray) -> FloatArray:
        """Return the probability of each continuing piece after each row, in a short context."""
        torch.set_num_threads(1)
        texts, cache = np.column_stack([np.tile(lead, (len(rows), 1)), rows]), deepcopy(shared)
        network.keep_rows(cache, np.zeros(len(rows), np.int64))
        for stop in range(len(lead) + 1, texts.shape[1] + 1):
            logits, cache = network.advance(texts[:, :stop], cache)
        return logits.softmax(dim=1)[:, : len(inner)].cpu().numpy()

    rows, share = firsts[:, None], np.ones(len(firsts), np.float32)
    found, shares = [np.zeros((0, WordList.MOST_PIECES), np.int64)], [share[:0]]
    while len(rows) and rows.shape[1] <= WordList.MOST_PIECES:
        batches = list(spans(len(rows), _BATCH))
        longer, longer_share = [], []
        results = map_shards(continuation_probs, [rows[batch] for batch in batches], jobs)
        for batch, probs in zip(batches, results, strict=True):
            probs *= share[batch, None]
            padding = (0, 0), (0, WordList.MOST_PIECES - rows.shape[1])
            found.append(np.pad(rows[batch], padding, constant_values=-1))
            shares.append(share[batch] - probs.sum(axis=1))
            row, column = np.nonzero(probs >= _LEAST_SHARE)
            longer.append(np.column_stack([rows[batch][row], inner[column]]))
            longer_share.append(probs[row, column])
        rows, share = np.concatenate(longer), np.concatenate(longer_share)
    listed = np.concatenate(shares) >= _LEAST_SHARE
    return WordList(np.concatenate(found)[listed].astype(np.int32), np.concatenate(shares)[listed])
