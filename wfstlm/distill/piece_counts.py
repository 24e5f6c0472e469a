"""Converting a transformer's sample and predictions from word pieces to words."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import regex

from wfstlm.distill.soft_counts import NO_WORD, Predictions
from wfstlm.models.hf.pieces import Pieces
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import Array, IntArray, LongArray
from wfstlm_kernels.core.word_numbering import END, UNKNOWN
from wfstlm_kernels.ngram.word_completion import Completions, draw_words

if TYPE_CHECKING:
    from wfstlm.models.hf.word_list import WordList

_LEAST_COUNT = 3  # An unlisted word must be written this often, since a rarer one may be garbled.
_LIST_PRIOR_COUNT = 2.0  # The word list's P(word | piece) counts as this many occurrences.
_WORD = regex.compile(r"\p{L}[\p{L}\p{M}]*(?:'\p{L}+)?")


@dataclass(frozen=True)
class PieceSample:
    """Rows of pieces, with `draws` for each word that starts at column `warm_up` or later.

    A draw is an index into `openers`, the sorted pieces that start a word or end a sentence.
    """

    tokenizer: Pieces
    word_list: "WordList"
    openers: Array
    rows: IntArray
    warm_up: int
    draws: Array


def as_words(sample: PieceSample, known: Vocabulary) -> Predictions:
    """Convert a sample to words. The teacher's new words join the `known`, and take their case."""
    flat, width = sample.rows.ravel(), sample.rows.shape[1]
    opens = np.isin(sample.rows, sample.openers)
    is_cut = np.zeros_like(opens)
    is_cut[:, 0] = True
    starts = np.flatnonzero(opens | is_cut)
    stops = np.append(starts[1:], len(flat))
    whole = opens.ravel()[starts] & (stops % width != 0)  # A row's last word may be cut off.
    examples, kind = _distinct(flat, starts, stops)
    written = [flat[starts[i] : stops[i]].tolist() for i in examples.tolist()]
    listed = [[piece for piece in row if piece >= 0] for row in sample.word_list.pieces.tolist()]
    times = np.append(np.bincount(kind, whole), np.full(len(listed), _LEAST_COUNT))
    vocabulary, ids = _numbered(sample.tokenizer, written + listed, times >= _LEAST_COUNT, known)
    word = np.where(whole, ids[kind], NO_WORD).astype(np.int32)
    piece = np.where(whole, np.searchsorted(sample.openers, flat[starts]), -1).astype(np.int32)
    completions = _completions(sample, piece[whole], word[whole], ids[len(written) :])
    at = np.flatnonzero(starts % width >= sample.warm_up)
    order = np.lexsort((piece[at], word[at - 1]))
    likely = draw_words(sample.draws, order, word[at - 1], piece[at], word[at], completions)
    return Predictions(vocabulary, word, at, likely)


def _distinct(flat: IntArray, starts: LongArray, stops: LongArray) -> tuple[LongArray, LongArray]:
    """Return one word for each distinct run of pieces, and each word's index among those."""
    place = np.arange(len(flat)) - starts.repeat(stops - starts)
    factors = np.random.default_rng(0).integers(1 << 63, size=place.max() + 1, dtype=np.uint64)
    keys = np.add.reduceat((flat + 1).astype(np.uint64) * factors[place], starts)
    _, examples, kind = np.unique(keys, return_index=True, return_inverse=True)
    return examples, kind


def _numbered(
    tokenizer: Pieces, spellings: list[list[int]], trusted: Array, known: Vocabulary
) -> tuple[Vocabulary, IntArray]:
    """Return the vocabulary with the trusted new words, and the id of each spelling in it."""
    as_known = {word.lower(): word for word in known} | {".": known[END]}
    upper = 2 * sum(map(str.isupper, known)) > len(known)
    texts = [text.strip().lower() for text in tokenizer.decode(spellings)]
    words = [as_known.get(text) or (text.upper() if upper else text) for text in texts]
    new = [w for w, sure in zip(words, trusted, strict=True) if sure and _WORD.fullmatch(w)]
    vocabulary = Vocabulary([*known, *new])
    return vocabulary, vocabulary.encode(words)


def _completions(
    sample: PieceSample, piece: IntArray, word: IntArray, listed: IntArray
) -> Completions:
    """Estimate P(word | first piece) from the written words, with the word list as the prior."""
    size, share = len(sample.openers), sample.word_list.share
    pieces = np.append(piece, np.searchsorted(sample.openers, sample.word_list.pieces[:, 0]))
    weights = np.append(np.ones(len(piece)), _LIST_PRIOR_COUNT * share)
    keys = pieces.astype(np.int64) << 32 | np.append(word, listed).astype(np.int64)
    pairs, pair = np.unique(keys, return_inverse=True)
    pieces, words = pairs >> 32, (pairs & 0xFFFFFFFF).astype(np.int32)
    is_listed = np.isin(sample.openers, sample.word_list.pieces[:, 0])
    totals = np.bincount(piece, minlength=size) + _LIST_PRIOR_COUNT * is_listed
    probs = (np.bincount(pair, weights) / totals[pieces]).astype(np.float32)
    order = np.lexsort((-probs, pieces))
    order = order[words[order] != UNKNOWN]
    return Completions(
        np.searchsorted(pieces[order], np.arange(size + 1)), words[order], probs[order]
    )
