"""Confusion networks, and the transcript with the fewest expected word errors."""

from collections.abc import Callable

import numpy as np

from wfstlm.lattice.lattice import Lattice, weighted_costs
from wfstlm.lattice.paths import arc_losses, arc_posteriors, best_part
from wfstlm.lattice.spellings import spellings_merged
from wfstlm.text.transcripts import Transcript, Word
from wfstlm_kernels.core.jit import DoubleArray
from wfstlm_kernels.lattice.mbr_alignment import slot_posteriors
from wfstlm_kernels.lattice.shortest_path import NO_WORD, best_arcs

_ROUNDS = 20
_MIN_POSTERIOR = 1e-4  # Less likely words are left out of a slot.
_MOST_CELLS = 1 << 26  # This limits the number of arcs times the number of slots.


def _aligned(lattice: Lattice, scale: float | None) -> tuple[Lattice, DoubleArray, float]:
    """Align the lattice with a hypothesis that is improved until it no longer changes.

    The first hypothesis is the best path, and the next is the likeliest word of each slot. The
    results are the lattice, pruned if it was too large, and the two results of `slot_posteriors`.
    """
    words = best_arcs(lattice.first_arc, lattice.arcs, weighted_costs(lattice))[0]["word"]
    lattice = best_part(lattice, _MOST_CELLS // (2 * len(words) + 1), warn=True)
    merged = spellings_merged(lattice)
    if merged is not lattice:
        words = best_arcs(merged.first_arc, merged.arcs, weighted_costs(merged))[0]["word"]
    posterior, target = arc_posteriors(lattice, scale) + 1e-300, lattice.arcs["target"]
    share = posterior / np.bincount(target, posterior)[target]
    for _ in range(_ROUNDS):
        slots = np.full(2 * len(words) + 1, NO_WORD, np.int32)  # Empty slots surround each word.
        slots[1::2] = words
        found, risk = slot_posteriors(
            merged.first_arc, merged.arcs, share, slots, len(lattice.words)
        )
        best = found[:, :, 0].argmax(axis=1)
        before, words = words, best[best < len(lattice.words)]
        if np.array_equal(before, words):
            break
    return lattice, found, risk


def _speller(lattice: Lattice) -> Callable[[int, float, float], str]:
    """Make a function that gives the text of a word of `spellings_merged` between two frames.

    Of the written forms near there it takes that of the best path, so that capitals and punctuation
    fit those of the words around it.
    """
    texts = (*lattice.words, "")
    if (merged := spellings_merged(lattice)) is lattice:
        return lambda word, start, end: texts[word]
    arcs, loss = lattice.arcs, arc_losses(lattice).round(4)

    def text(word: int, start: float, end: float) -> str:
        if not len(forms := np.flatnonzero(merged.arcs["word"] == word)):
            return ""
        distance = abs(arcs["start"][forms] + arcs["end"][forms] - start - end) / 2
        is_far = distance > distance.min() + (end - start)
        return texts[arcs["word"][forms[np.lexsort((distance, loss[forms], is_far))[0]]]]

    return text


def _slots(lattice: Lattice, found: DoubleArray) -> list[tuple[Word, ...]]:
    """Turn the posteriors from `slot_posteriors` into slots of words, without the empty slots."""
    network, text = [], _speller(lattice)
    for slot in found[found[:, :-1, 0].max(axis=1, initial=0) >= _MIN_POSTERIOR]:
        slot[-1, 1:] = slot[:-1, 1:].sum(axis=0) * slot[-1, 0] / slot[:-1, 0].sum()
        chosen = np.flatnonzero(slot[:, 0] >= _MIN_POSTERIOR)
        chosen = chosen[np.argsort(-slot[chosen, 0], kind="stable")]
        frames = slot[chosen, 1:] / slot[chosen, :1]
        times = (frames * lattice.frame_seconds).round(3).T.tolist()
        names, shares = map(text, chosen, *frames.T), slot[chosen, 0].clip(max=1).tolist()
        network.append(tuple(map(Word, names, *times, shares)))
    return network


def confusion_network(lattice: Lattice, scale: float | None = None) -> list[tuple[Word, ...]]:
    r"""Turn a lattice into a confusion network, which is a row of slots of competing words.

    Args:
        lattice: The lattice. A very large one is pruned first, with a warning.
        scale: What the costs are multiplied by, as in `arc_posteriors`.

    Returns:
        The slots in order. Each has its words, likeliest first, where the text "" stands for no
        word. A word's `confidence` is its posterior in that slot; those below 0.0001 are left out.
        Written words that differ only in capitals or outer punctuation count as one.

    Examples:
        >>> import pathlib, tempfile, wfstlm
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "nbest.tsv")
        ...     _ = path.write_text("utt 1 -1.0 the cat\nutt 2 -2.0 the hat\n")
        ...     (lattice,) = wfstlm.read_lattices(path)
        >>> for slot in wfstlm.confusion_network(lattice):
        ...     print([(word.text, round(word.confidence, 2)) for word in slot])
        [('the', 1.0)]
        [('cat', 0.73), ('hat', 0.27)]
    """
    return _slots(*_aligned(lattice, scale)[:2])


def mbr_path(lattice: Lattice, scale: float | None = None) -> Transcript:
    r"""Find the minimum Bayes risk transcript, which has the fewest expected word errors.

    It takes the likeliest word of each slot of `confusion_network`, so it need not be a path of the
    lattice.

    Args:
        lattice: The lattice. A very large one is pruned first, with a warning.
        scale: What the costs are multiplied by, as in `arc_posteriors`.

    Returns:
        The words with their times and confidences. Its `score` is minus its expected number of word
        errors.

    Examples:
        >>> import pathlib, tempfile, wfstlm
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "nbest.tsv")
        ...     _ = path.write_text("utt 1 -1.0 the cat\nutt 2 -2.0 the hat\n")
        ...     (lattice,) = wfstlm.read_lattices(path)
        >>> best = wfstlm.mbr_path(lattice)
        >>> best.text, round(best.score, 2)
        ('the cat', -0.27)
    """
    lattice, found, risk = _aligned(lattice, scale)
    words = tuple(slot[0] for slot in _slots(lattice, found) if slot[0].text)
    return Transcript(lattice.id, words, -risk)
