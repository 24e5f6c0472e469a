"""Arranging an n-gram and hotwords for the pieces of an attention model."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np
import regex

from wfstlm.decode.hotwords import pattern_automaton
from wfstlm.decode.repetitions import repetition_costs
from wfstlm.decode.search_space import NO_COSTS, case_of
from wfstlm.graph.scripts import is_cjk, is_turkic
from wfstlm.lattice.weights import Weights
from wfstlm.ngram.model import NgramModel, trie_of, unigram_costs
from wfstlm.text.spoken.phrases import phrase_readings
from wfstlm.text.spoken.written_words import word_readings
from wfstlm.text.vocabulary import in_case_of
from wfstlm_kernels.core.jit import Array, ByteArray, FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END, UNKNOWN
from wfstlm_kernels.fst.flat_fst import GAP
from wfstlm_kernels.ngram.backoff_lookup import EMPTY
from wfstlm_kernels.search.shallow_fusion import HIGHEST_PRIOR, NEXT_READING, FusionTables

# Bytes that are only a part of a character are surrogates here, and count as letters.
_NO_LETTERS = regex.compile(r"[^\p{L}\p{M}\p{N}\udc80-\udcff]+")
_STARTS_CHARACTER = regex.compile(rb"\xe3[\x81-\xbf]|[\xe4-\xe9]")  # Kana, or a Han character.
_FILLERS = ("you know", "i mean")
_USUAL_LETTERS, _LEAST_SCALE, _MOST_SCALE = 6, 0.5, 2.0
_RARE_WORD = 12.0  # With the unknown penalty, the LM cost of a word that the n-gram lacks.
_PRIOR_SHARE = 0.5  # The model's own LM is subtracted at this share of the LM weight.
_CACHED_WORDS = 1 << 16
_BYTES = 256


def _folded(text: bytes, case: Callable[[str], str]) -> bytes:
    """Return UTF-8 text in one case, with a GAP for each run of spaces and punctuation."""
    letters = _NO_LETTERS.sub(chr(GAP), case(text.decode(errors="surrogateescape")))
    return letters.encode(errors="surrogateescape")


def _packed(texts: Sequence[bytes]) -> tuple[IntArray, ByteArray]:
    offsets = np.cumsum([0, *map(len, texts)], dtype=np.int32)
    return offsets, np.frombuffer(b"".join(texts), np.uint8).copy()


def _zipf_costs(count: int) -> FloatArray:
    """Estimate each piece's unigram cost in the text that the model learnt from.

    Byte-pair encoding numbers its pieces, after the single bytes, from the commonest in that text
    down. Zipf's law turns that rank into a probability.
    """
    rank = np.maximum(np.arange(count) - _BYTES, 0) + 30.0
    return np.log(rank * (1 / rank[_BYTES:]).sum(initial=1)).astype(np.float32)


def word_of(text: bytes) -> str:
    """Return the word that the bytes of some pieces spell, which may be empty."""
    return "".join(text.decode(errors="replace").split())


def fusion_settings(weights: Weights, dtype: np.dtype) -> Array:
    """Return one row of `dtype`, with its SETTINGS_FIELDS filled in."""
    settings = np.zeros(1, dtype)
    settings["lm_weight"], settings["word_bonus"] = weights.lm_weight, weights.word_bonus
    settings["unknown_cost"] = _RARE_WORD + weights.unknown_penalty
    settings["prior_weight"] = _PRIOR_SHARE * weights.lm_weight
    return settings


class Fusion:
    """What the search adds to a model's scores. Threads may share it.

    `language` is that of the n-gram's text, by whose rules numerals are read. `hotwords` has each
    phrase as it is written, with its boost. With `verbatim`, disfluencies cost nothing more.
    """

    def __init__(
        self,
        lm: NgramModel,
        pieces: Sequence[bytes],
        language: str | None,
        hotwords: Mapping[str, float],
        verbatim: bool = False,
    ) -> None:
        self._vocabulary, self._language = lm.vocabulary, language or "en"
        case = case_of(lm.vocabulary, is_turkic(lm.vocabulary))
        case, unspaced = str.lower if case is str else case, is_cjk(lm.vocabulary)
        starts = [
            piece[:1].isspace() or (unspaced and bool(_STARTS_CHARACTER.match(piece)))
            for piece in pieces
        ]
        gap, patterns = chr(GAP), {}
        for phrase, boost in hotwords.items():
            # A long phrase costs the model more, and is less often mistaken for other words.
            length = len(phrase.encode() if unspaced else phrase)
            scale = min(max(length / _USUAL_LETTERS, _LEAST_SCALE), _MOST_SCALE)
            is_plain = phrase.isascii() and phrase.isalpha()
            for form in [phrase, *([] if is_plain else phrase_readings(phrase, self._language))]:
                if letters := _folded(form.encode(), case).decode("latin-1").strip(gap):
                    patterns[letters if unspaced else gap + letters + gap] = boost * scale
        self.has_hotwords = any(boost > 0 for boost in patterns.values())
        fillers = lm.vocabulary.encode(case(" ".join(_FILLERS)).split()).reshape(-1, 2)
        prior = _zipf_costs(len(pieces))
        whole = dict(zip(pieces, prior.tolist(), strict=True))
        spelled = [whole.get(f" {word.lower()}".encode(), HIGHEST_PRIOR) for word in lm.vocabulary]
        self.tables = FusionTables(
            *_packed([_folded(piece, case) for piece in pieces]),
            np.array(starts, bool),
            prior,
            *_packed([word.encode() for word in lm.vocabulary]),
            unigram_costs(lm),
            np.minimum(np.array(spelled, np.float32), np.float32(HIGHEST_PRIOR)),
            NO_COSTS if verbatim else repetition_costs(lm.vocabulary, unigram_costs(lm), case),
            fillers[(fillers != UNKNOWN).all(axis=1)],
            trie_of(lm),
            pattern_automaton(patterns, _BYTES, not unspaced),
        )
        self.readings = lru_cache(_CACHED_WORDS)(self._readings)

    def start(self, dtype: np.dtype) -> Array:
        """Return one row of `dtype`, with the FUSION_FIELDS of the empty text."""
        start, hotwords = np.zeros(1, dtype), self.tables.hotwords
        start["lm_state"], start["after_gap"] = EMPTY, True
        start["low"], start["high"] = END + 1, len(self._vocabulary)
        start["hotword_state"] = hotwords.after[0, hotwords.column[GAP]]
        return start

    def _readings(self, word: str) -> list[int]:
        """Return the ids of each reading of a written word, with NEXT_READING after each."""
        if not word:
            return []
        readings = [
            self._vocabulary.encode(in_case_of(self._vocabulary, words)).tolist()
            for words in word_readings(word, self._language)
        ]
        # A model of written text has numerals and the like as they stand.
        written = in_case_of(self._vocabulary, [regex.sub(r"^\p{P}+|[^\w%]+$", "", word)])
        if (own := self._vocabulary.encode(written).tolist()) != [UNKNOWN] and own not in readings:
            readings.append(own)
        return [each for ids in readings for each in (*ids, NEXT_READING)]
