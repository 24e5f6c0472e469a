"""Scoring an attention model's pieces with a word n-gram and hotwords (shallow fusion).

A word is scored once, when the piece after it shows that it has ended. Until then it carries a
look-ahead, which is taken back at that point. The n-gram's words are sorted, so those that begin
with the letters so far are one range of ids, and the vocabulary serves as the lexicon's tree.
"""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import Array, ByteArray, FloatArray, IntArray, inline, int64, mix_hash
from wfstlm_kernels.core.word_numbering import END, UNKNOWN
from wfstlm_kernels.fst.flat_fst import GAP
from wfstlm_kernels.ngram.backoff_lookup import EMPTY, Trie, lookup, start_state
from wfstlm_kernels.search.hotword_boosting import Hotwords
from wfstlm_kernels.search.token_buffers import Row

NEXT_READING = -1  # It ends each reading in a list of word ids.
FUSION_FIELDS = [
    ("cost", "f4"),  # The weighted total, with look-ahead.
    *((name, "f4") for name in ("acoustic", "graph")),  # The costs since the word began.
    ("lookahead", "f4"),  # The LM cost that the word is expected to have.
    ("prior", "f4"),  # The cost of the letters since the last gap, under the model's own LM.
    ("word_prior", "f4"),  # That of all the letters of the word.
    ("has_digit", "?"),
    ("lm_state", "i4"),  # The state before the word.
    ("hotword_state", "i4"),
    ("match_cost", "f4"),  # What the pieces of a hotword that it is matching have cost.
    ("advance", "f4"),  # The boost that `cost` has been given for them, and may yet lose.
    ("previous", "i4"),  # The id of the word before.
    ("previous_cost", "f4"),  # Its LM cost.
    *((name, "i4") for name in ("low", "high")),  # The words that begin with the letters so far.
    ("letters", "i4"),  # How many those are, or -1 once a gap has ended them.
    ("after_gap", "?"),
    ("spelling", "u8"),  # A hash of the text so far, without its capitals and punctuation.
]
SETTINGS_FIELDS = [
    ("lm_weight", "f4"),
    ("word_bonus", "f4"),
    ("unknown_cost", "f4"),  # The LM cost of a word that the n-gram lacks.
    ("prior_weight", "f4"),  # What the cost under the model's own LM is multiplied by.
]

_FEW_WORDS = 24  # Look-ahead among more words than this goes by their unigrams.
_UNFINISHED = 1.5  # Most pieces are whole words, so a longer word is expected to cost this more.
_NUMERAL_COST = 7.0  # The look-ahead of a word that begins with a digit.
_FILLER_COST, _MOST_EXCESS = 4.5, 3.0  # In spontaneous speech, one word in ninety begins a filler.
_BOOST_SHARE, _BOOST_MARGIN = 0.8, 0.3  # A boost is at most this share of a cost, and this more.
HIGHEST_PRIOR = 13.0  # No word is taken to be rarer than this, however many pieces it has.


class FusionTables(NamedTuple):
    """An n-gram and hotwords, arranged for the pieces of one model. Letters are bytes of UTF-8."""

    first_letter: IntArray  # (pieces + 1,) offsets in `letters`
    letters: ByteArray  # each piece in the vocabulary's case, with GAP for spaces and punctuation
    starts_word: Array  # (pieces,) of bool
    prior: FloatArray  # (pieces,) each one's cost under the model's own LM
    first_word_letter: IntArray  # (words + 1,) offsets in `word_letters`
    word_letters: ByteArray
    unigram_cost: FloatArray  # (words,)
    spelled_prior: FloatArray  # (words,) each one's cost under the model's own LM, in letters
    # A disfluency is a pair of words. It is a repetition, or has a row in `fillers`.
    disfluency_cost: FloatArray  # (words,) the LM cost of a repetition in verbatim text, or empty
    fillers: IntArray  # (fillers, 2)
    ngram: Trie
    hotwords: Hotwords


@inline
def _word_cost(settings: Row, ngram: Trie, state: int, word: int) -> tuple[np.float32, int]:
    """Return the cost of a word, and the next state. O(three look-ups).

    The word may go on with the sentence or begin another, whichever is cheaper. So the n-gram has
    no say in punctuation. A word that it has never costs more than one that it lacks.
    """
    if word == UNKNOWN:
        return settings["unknown_cost"], EMPTY
    logprob, after = lookup(ngram, state, word)
    anew, after_start = lookup(ngram, start_state(ngram), word)
    if anew > logprob:
        anew += lookup(ngram, state, END)[0] if state != EMPTY else np.float32(0)
        if anew > logprob:
            logprob, after = anew, after_start
    return min(-logprob, settings["unknown_cost"]), after


@inline
def _charge_disfluency(tables: FusionTables, hypothesis: Row, word: int, cost: np.float32) -> None:
    """Charge a word that ends a disfluency for how much rarer that is in the n-gram's text.

    The model writes or drops "you know" and "the the" about as readily. The field's text shows
    which is wanted, but at the usual LM weight it would have too little say.
    """
    previous, excess = hypothesis["previous"], np.float32(0)
    if word == previous:
        excess = cost - tables.disfluency_cost[word]
    for pair in tables.fillers:
        if pair[0] == previous and pair[1] == word:
            excess = hypothesis["previous_cost"] + cost - np.float32(_FILLER_COST)
    excess = min(max(excess, np.float32(0)), np.float32(_MOST_EXCESS))
    hypothesis["cost"] += excess
    hypothesis["graph"] += excess
    hypothesis["previous"], hypothesis["previous_cost"] = word, cost


@inline
def end_word(
    settings: Row, tables: FusionTables, hypothesis: Row, readings: IntArray
) -> np.float32:
    """End the word of a hypothesis, and return the LM cost of its cheapest reading.

    `readings` has word ids, with NEXT_READING after each reading. It is empty if there is no word.
    """
    _read_gap(settings, tables, hypothesis)
    least, best_state = np.float32(np.inf if len(readings) else 0), EMPTY
    cost, state = np.float32(0), int64(hypothesis["lm_state"])
    prior = best_prior = np.float32(0)
    for word in readings:
        if word != NEXT_READING:
            more, state = _word_cost(settings, tables.ngram, state, int64(word))
            cost, prior = cost + more, prior + tables.spelled_prior[word]
            continue
        if cost < least:
            least, best_state, best_prior = cost, state, prior
        cost, prior, state = np.float32(0), np.float32(0), int64(hypothesis["lm_state"])
    if hypothesis["has_digit"]:  # It pays for its spoken words, so it gets their prior too.
        gain = settings["prior_weight"] * (best_prior - hypothesis["word_prior"])
        hypothesis["cost"] -= gain
        hypothesis["graph"] -= gain
    hypothesis["word_prior"], hypothesis["has_digit"] = 0, False
    if len(readings):
        hypothesis["cost"] += settings["lm_weight"] * (least - hypothesis["lookahead"])
        hypothesis["cost"] -= settings["word_bonus"]
        if len(tables.disfluency_cost) and settings["lm_weight"]:
            word = readings[0] if len(readings) == 2 else UNKNOWN
            _charge_disfluency(tables, hypothesis, int64(word), least)
        hypothesis["lm_state"], hypothesis["lookahead"] = best_state, 0
    hypothesis["low"], hypothesis["high"] = END + 1, len(tables.unigram_cost)
    hypothesis["letters"] = 0
    return least


@inline
def end_text(hypothesis: Row) -> None:
    """Take back the boost of a phrase that the text has left unfinished."""
    hypothesis["cost"] += hypothesis["advance"]
    hypothesis["advance"] = 0


@inline
def _boost(settings: Row, hotwords: Hotwords, hypothesis: Row, letter: int) -> None:
    """Let the automaton read a letter, and take the boost off the hypothesis's cost. O(1).

    Unlike a CTC model, the model can write any word at any time. So a boost gives back only most of
    what its phrase has cost. A hotword then beats a doubtful word but not a certain one, and
    repeating it does not pay.
    """
    state = hotwords.after[hypothesis["hotword_state"], hotwords.column[letter]]
    spent = hypothesis["match_cost"] + settings["prior_weight"] * hypothesis["lookahead"]
    most = np.float32(_BOOST_SHARE * spent + _BOOST_MARGIN)
    reward, advance = min(hotwords.reward[state], most), min(hotwords.advance[state], most)
    hypothesis["cost"] -= reward + advance - hypothesis["advance"]
    hypothesis["graph"] -= reward
    hypothesis["hotword_state"], hypothesis["advance"] = state, advance
    if hotwords.reward[state] or (letter == GAP and not hotwords.advance[state]):
        hypothesis["match_cost"] = 0


@inline
def _read_gap(settings: Row, tables: FusionTables, hypothesis: Row) -> None:
    if not hypothesis["after_gap"]:
        _boost(settings, tables.hotwords, hypothesis, GAP)
        hypothesis["spelling"] = mix_hash(hypothesis["spelling"], GAP)
        hypothesis["after_gap"], hypothesis["letters"], hypothesis["prior"] = True, -1, 0


@inline
def _first_from(tables: FusionTables, low: int, high: int, place: int, letter: int) -> int:
    """Return the first of the words `low:high` that has `letter` or a later one at `place`."""
    while low < high:
        middle = (low + high) >> 1
        at = tables.first_word_letter[middle] + place
        earlier = at >= tables.first_word_letter[middle + 1] or tables.word_letters[at] < letter
        low, high = (middle + 1, high) if earlier else (low, middle)
    return low


@inline
def _lookahead(settings: Row, tables: FusionTables, hypothesis: Row) -> np.float32:
    """Return the LM cost that a word with the hypothesis's letters is expected to have."""
    low, high = int64(hypothesis["low"]), int64(hypothesis["high"])
    first, least = tables.first_word_letter, settings["unknown_cost"]
    for word in range(low, high):
        is_whole = word == low and first[word + 1] - first[word] == hypothesis["letters"]
        cost = tables.unigram_cost[word]
        if is_whole or high - low <= _FEW_WORDS:
            cost = _word_cost(settings, tables.ngram, int64(hypothesis["lm_state"]), word)[0]
        least = min(least, cost + np.float32(0 if is_whole else _UNFINISHED))
    return least


@inline
def read_piece(
    settings: Row, tables: FusionTables, hypothesis: Row, piece: int, cost: np.float32
) -> None:
    """Add the look-ahead, boosts and prior of a piece that costs `cost` under the model.

    If the piece starts a word, `end_word` must come first.
    """
    letters = tables.letters[tables.first_letter[piece] : tables.first_letter[piece + 1]]
    before, has_letters = hypothesis["lookahead"], False
    for letter in letters:
        if letter == GAP:
            _read_gap(settings, tables, hypothesis)
            continue
        hypothesis["match_cost"] += 0 if has_letters else cost
        _boost(settings, tables.hotwords, hypothesis, int64(letter))
        hypothesis["spelling"] = mix_hash(hypothesis["spelling"], int64(letter))
        hypothesis["after_gap"], has_letters = False, True
        place, high = int64(hypothesis["letters"]), int64(hypothesis["high"])
        hypothesis["has_digit"] |= ord("0") <= letter <= ord("9")
        if not place and hypothesis["has_digit"]:
            hypothesis["letters"], hypothesis["lookahead"] = -1, _NUMERAL_COST
        elif place >= 0:
            low = _first_from(tables, int64(hypothesis["low"]), high, place, int64(letter))
            hypothesis["high"] = _first_from(tables, low, high, place, int64(letter) + 1)
            hypothesis["low"], hypothesis["letters"] = low, place + 1
    if has_letters:
        prior = min(hypothesis["prior"] + tables.prior[piece], np.float32(HIGHEST_PRIOR))
        gain = settings["prior_weight"] * (prior - hypothesis["prior"])
        hypothesis["word_prior"] += prior - hypothesis["prior"]
        hypothesis["prior"] = prior
        hypothesis["cost"] -= gain
        hypothesis["graph"] -= gain
        if hypothesis["letters"] > 0 and settings["lm_weight"]:
            hypothesis["lookahead"] = _lookahead(settings, tables, hypothesis)
    hypothesis["cost"] += settings["lm_weight"] * (hypothesis["lookahead"] - before)
