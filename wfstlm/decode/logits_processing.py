"""The n-gram and the hotwords as a logits processor, for the search that transformers does."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_softmax

from wfstlm.decode.attention.fusion import Fusion, fusion_settings, word_of
from wfstlm.decode.attention.setup import AttentionSetup
from wfstlm.decode.attention.windows import weights_for
from wfstlm.decode.decoder import Decoder, any_setup_of
from wfstlm.graph.graph import Graph
from wfstlm.graph.whisper_models import whisper_pieces
from wfstlm.io.streams import StrPath
from wfstlm.runtime.errors import WfstlmError, require
from wfstlm_kernels.core.jit import Array, FloatArray, IntArray
from wfstlm_kernels.search.likely_pieces import extend_hypothesis, tried_pieces
from wfstlm_kernels.search.shallow_fusion import FUSION_FIELDS, SETTINGS_FIELDS

_STATE, _SETTINGS = (np.dtype(fields, align=True) for fields in (FUSION_FIELDS, SETTINGS_FIELDS))
_SAME_AUDIO = 1e-3  # Beams of one recording start with log-probabilities this near to each other.


class _Prefix(NamedTuple):
    """What is known after some pieces."""

    settings: Array  # (1,) of _SETTINGS
    state: Array  # (1,) of _STATE
    text: bytes  # That of the unfinished word.


class PieceScorer:
    """Scores the next pieces of rows of pieces. It keeps the state of the last call's rows."""

    def __init__(
        self, setup: AttentionSetup, pieces: Sequence[bytes], start: int, languages: dict[int, str]
    ) -> None:
        """`start` is the piece that follows any prompt, and `languages` has the code of pieces."""
        self._setup, self._pieces, self._start, self._languages = setup, pieces, start, languages
        verbatim = setup.settings.verbatim
        self._fusion = Fusion(setup.lm, pieces, setup.language, setup.phrases, verbatim)
        self._is_text = np.array(list(map(bool, pieces)))
        self._rows: dict[tuple[int, ...], list[int]] = {}
        self._prefixes: list[_Prefix] = []
        self._logprobs: FloatArray = np.zeros((0, len(pieces)), np.float32)
        self._recordings: Array = np.zeros(0, np.int64)  # The recording of each row.

    def gains(self, rows: list[list[int]], logprobs: FloatArray) -> FloatArray:
        """Return what to add to `logprobs` (rows, pieces), the model's scores after `rows`."""
        if len(rows) == len(self._prefixes) and all(tuple(r[:-1]) in self._rows for r in rows):
            self._prefixes = [self._continued(place, row) for place, row in enumerate(rows)]
        else:
            self._prefixes = list(map(self._read, rows))
            is_same = np.isclose(logprobs[1:], logprobs[:-1], 0, _SAME_AUDIO).all(axis=1)
            self._recordings = np.append(0, ~is_same).cumsum()
        self._rows, self._logprobs, gains = {}, logprobs, np.zeros_like(logprobs)
        for place, (row, prefix) in enumerate(zip(rows, self._prefixes, strict=True)):
            self._rows.setdefault(tuple(row), []).append(place)
            if len(pieces := tried_pieces(logprobs[place], self._is_text)):
                found = self._extended(prefix, pieces, logprobs[place, pieces])
                gain = prefix.state["cost"] - found["cost"]
                # No other piece may pass these for want of an LM cost, and none may end the text.
                gains[place] = np.where(self._is_text, gain.min(), np.float32(-np.inf))
                gains[place, pieces] = gain
        return gains

    def _extended(self, prefix: _Prefix, pieces: IntArray, logprobs: FloatArray) -> Array:
        readings = np.array(self._fusion.readings(word_of(prefix.text)), np.int32)
        tables = self._fusion.tables
        return extend_hypothesis(prefix.settings, tables, prefix.state, readings, pieces, logprobs)

    def _after(self, prefix: _Prefix, piece: int, logprob: float) -> _Prefix:
        state = self._extended(prefix, np.array([piece], np.int32), np.array([logprob], np.float32))
        goes_on = self._is_text[piece] and not self._fusion.tables.starts_word[piece]
        text = (prefix.text if goes_on else b"") + self._pieces[piece]
        return _Prefix(prefix.settings, state, text)

    def _continued(self, place: int, row: list[int]) -> _Prefix:
        """A boost depends on the audio, so a row continues one of its own recording."""
        same, own = self._rows[tuple(row[:-1])], self._recordings[place]
        parent = min(same, key=lambda at: (self._recordings[at] != own, abs(at - place)))
        return self._after(self._prefixes[parent], row[-1], self._logprobs[parent, row[-1]])

    def _read(self, row: list[int]) -> _Prefix:
        """Read a row from its last start of a transcript."""
        row = row[max((at for at, piece in enumerate(row) if piece == self._start), default=0) :]
        codes = (self._languages[piece] for piece in row if piece in self._languages)
        weights = weights_for(self._setup, next(codes, self._setup.language))
        prefix = _Prefix(fusion_settings(weights, _SETTINGS), self._fusion.start(_STATE), b"")
        for piece in row:
            prefix = self._after(prefix, piece, 0.0)
        return prefix


class _LogitsProcessor:
    """The scorer is made at the first call, which shows how many pieces the model has."""

    def __init__(self, setup: AttentionSetup, tokenizer: Any) -> None:
        self._setup, self._tokenizer, ids = setup, tokenizer, tokenizer.get_vocab()
        require("<|startoftranscript|>" in ids, "the tokenizer is not that of a Whisper model")
        self._start = ids["<|startoftranscript|>"]
        codes = filter(None, map(re.compile(r"<\|([a-z]{2,3})\|>").fullmatch, ids))
        self._languages = {ids[match[0]]: match[1] for match in codes}
        self._scorers: dict[int, PieceScorer] = {}

    def __call__(self, input_ids: Any, scores: Any) -> Any:
        if (count := scores.shape[-1]) not in self._scorers:
            pieces = whisper_pieces(self._tokenizer, count)
            self._scorers[count] = PieceScorer(self._setup, pieces, self._start, self._languages)
        with np.errstate(invalid="ignore"):  # A beam that is out may have no piece left.
            logprobs = log_softmax(scores.detach().float().cpu().numpy(), axis=1)
        gains = self._scorers[count].gains(input_ids.tolist(), np.ascontiguousarray(logprobs))
        return scores + scores.new_tensor(gains)


def logits_processor(decoder: Decoder | Graph | StrPath, tokenizer: Any) -> Callable[..., Any]:
    """Make a logits processor that adds the n-gram and hotwords to Whisper in transformers.

    Give it to `model.generate(..., logits_processor=[...])`. It serves greedy and beam search,
    batches and timestamps, and one call of `generate` at a time.

    Args:
        decoder: A decoder for Whisper, whose n-gram, weights and hotwords are used. A graph or its
            folder stands for a decoder with the defaults.
        tokenizer: The model's tokenizer, or its processor.

    Returns:
        A function from the pieces so far and their scores to new scores.

    Raises:
        WfstlmError: If the graph or the tokenizer is not for Whisper.
    """
    setup = any_setup_of(decoder if isinstance(decoder, Decoder) else Decoder(decoder))
    if not isinstance(setup, AttentionSetup):
        raise WfstlmError("a logits processor needs a graph that was built for Whisper")
    return _LogitsProcessor(setup, getattr(tokenizer, "tokenizer", tokenizer))
