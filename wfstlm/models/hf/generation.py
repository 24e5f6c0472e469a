"""Drawing pieces from a transformer, and reading them as words."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import torch

from wfstlm.models.hf.network import Transformer
from wfstlm.text.corpus import Corpus
from wfstlm.text.normalize import normalize_prose
from wfstlm_kernels.core.jit import IntArray, LongArray

_PIECES_PER_TOKEN = 1.25
_LONGEST_OVERRUN = 200  # A model that never ends a sentence is cut off here.
_LONGEST_WORD = 32


def _choose(logits: torch.Tensor, rng: np.random.Generator) -> LongArray:
    """Draw a piece from each row of `logits`."""
    sums = torch.softmax(logits, dim=1).cumsum(dim=1)
    points = torch.from_numpy(1 - rng.random((len(sums), 1), np.float32)).to(sums.device)
    return torch.searchsorted(sums, points * sums[:, -1:])[:, 0].cpu().numpy()


def generate(
    network: Transformer,
    prompts: Sequence[IntArray],
    tokens: int,
    rng: np.random.Generator,
    temperature: float,
) -> list[str]:
    """Continue each prompt, to about `tokens` tokens in all, and return each with its prose.

    A stream that has reached its share finishes its sentence, since dropping that one would
    favour short sentences. A blank line marks the end of a document.
    """
    pieces, lead = network.pieces, len(network.pieces.start)
    given = lead + np.array([len(prompt) for prompt in prompts])
    due = np.maximum(given, lead + int(_PIECES_PER_TOKEN * tokens / len(prompts)))
    grid = np.zeros((len(prompts), due.max() + _LONGEST_OVERRUN), np.int64)
    for row, prompt in zip(grid, prompts, strict=True):
        row[: lead + len(prompt)] = np.concatenate([pieces.start, prompt])
    active, lengths = np.arange(len(grid)), np.full(len(grid), grid.shape[1])
    cache, seen_from = None, 0
    for column in range(lead, grid.shape[1]):
        if seen_from != (start := network.window_start(column - 1)):
            cache, seen_from = None, start
        logits, cache = network.advance(grid[active, start:column], cache)
        drawn = _choose(logits / temperature, rng)
        grid[active, column] = np.where(column < given[active], grid[active, column], drawn)
        # Only the piece after a stop tells whether that ended a sentence.
        over = column > due[active]
        done = over & (drawn == pieces.eos)
        rows = np.flatnonzero(over & ~done & pieces.breaks[grid[active, column - 1]])
        tails = pieces.decode(grid[active[rows], column - 2 : column + 1].tolist())
        done[rows] = ["\n" in normalize_prose(f"{tail} X") for tail in tails]
        if done.any():
            lengths[active[done]], active = column, active[~done]
            if not len(active):
                break
            network.keep_rows(cache, np.flatnonzero(~done))
    texts = []
    for row, length in zip(grid[:, lead:], lengths - lead, strict=True):
        documents = np.split(row[:length], np.flatnonzero(row[:length] == pieces.eos))
        decoded = pieces.decode([document.tolist() for document in documents])
        texts.append("\n\n".join(re.sub(r"\s*\n\s*", "\n", text.strip()) for text in decoded))
    return texts


def corpus_of(texts: list[str], known: Mapping[str, int]) -> Corpus:
    """Normalise texts to lower-case documents. Given `known` words, other compounds are split."""
    text = normalize_prose("".join(f"{text}\n\n" for text in texts))
    if known:
        text = re.sub(
            r"(?<!\S)[^\s-]+-\S+", lambda m: m[0] if m[0] in known else m[0].replace("-", " "), text
        )
    corpus = Corpus.from_sentences(["", text])
    return Corpus(
        corpus.vocabulary, corpus.ids, np.unique(corpus.breaks[corpus.breaks < len(corpus)])
    )


@torch.inference_mode()
def draw_word(network: Transformer, history: IntArray, rng: np.random.Generator) -> str:
    """Draw a lower-case word or `</s>`, with the probability that `scoring` defines."""
    pieces, path, cache = network.pieces, history.tolist(), None
    for size in range(_LONGEST_WORD):
        start = network.window_start(len(path) - 1)
        moved = start != network.window_start(len(path) - 2)
        logits, cache = network.advance(np.array([path[start:]]), None if moved else cache)
        if not size:
            logits[:, torch.from_numpy(~pieces.opens)] = -torch.inf
        piece = int(_choose(logits, rng)[0])
        if not size and pieces.ends[piece]:
            return "</s>"
        if size and not pieces.continues[piece]:
            break
        path.append(piece)
    return pieces.decode([path[len(history) :]])[0].strip().lower()
