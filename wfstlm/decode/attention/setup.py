"""What a decoder for an attention model makes of its arguments."""

import threading
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from wfstlm import defaults
from wfstlm.acoustic.attention_input import AttentionInput
from wfstlm.decode.hotwords import written_hotwords
from wfstlm.decode.settings import SearchSettings, check_first_pass
from wfstlm.graph.lexicon import Lexicon
from wfstlm.graph.tokens import TokenSet
from wfstlm.graph.whisper_graph import WhisperData, fused_ngram, ngram_language
from wfstlm.lattice.weights import Weights
from wfstlm.ngram.model import NgramModel
from wfstlm.runtime.errors import require

if TYPE_CHECKING:
    from wfstlm.decode.attention.fusion import Fusion

_MOST_HYPOTHESES = 100
# With a lexicon that spells nothing, every hotword is written text, as in "Boeing 737".
_NO_LEXICON = Lexicon(TokenSet(("<blank>",), 0, atomic=True), {})


class _Fusions:
    """The fusion for each model, by its name. They are not pickled, but built again."""

    def __init__(self) -> None:
        self.by_model: dict[str, Fusion] = {}
        self.lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Fusions, ()


@dataclass(frozen=True, eq=False)
class AttentionSetup:
    """All of a label-synchronous search but the acoustic model. It can be pickled."""

    settings: SearchSettings  # Its files have been read, so that it can go to another machine.
    phrases: dict[str, float]  # The hotwords as they were written, with their boosts.
    lm: NgramModel
    language: str  # That of the n-gram's text.
    beam: int  # The number of hypotheses.
    weights: Weights
    has_lm_weight: bool = False  # The LM weight was given or tuned, and is not a default.
    _fusions: _Fusions = field(default_factory=_Fusions)

    def with_weights(self, weights: Weights, has_lm_weight: bool = True) -> "AttentionSetup":
        check_first_pass(weights)
        return replace(self, weights=weights, has_lm_weight=has_lm_weight)

    def fusion(self, acoustic: AttentionInput) -> "Fusion":
        """Return G and the hotwords over the pieces of a model. They are joined only once."""
        from wfstlm.decode.attention.fusion import Fusion

        with self._fusions.lock:
            if acoustic.name not in (known := self._fusions.by_model):
                pieces = acoustic.model.pieces
                known[acoustic.name] = Fusion(
                    self.lm, pieces, self.language, self.phrases, self.settings.verbatim
                )
            return known[acoustic.name]


def attention_setup(graph: WhisperData, settings: SearchSettings) -> AttentionSetup:
    """Read the files that `settings` names, and return the search with its usual weights."""
    usual = defaults.WHISPER_SEARCH
    require(settings.acoustic_scale is None, "--acoustic-scale is for HMM graphs")
    require(not settings.closed_vocabulary, "Whisper may write any word; omit --closed-vocabulary")
    beam = usual["beam"] if settings.beam is None else settings.beam
    require(
        1 <= beam <= _MOST_HYPOTHESES and beam == int(beam),
        f"Whisper's beam is a number of hypotheses, from 1 to {_MOST_HYPOTHESES}, not {beam:g}",
    )
    lm = None if settings.lm is None else fused_ngram(settings.lm)
    boost = usual["hotword_boost"] if settings.hotword_boost is None else settings.hotword_boost
    phrases = written_hotwords(settings.hotwords, boost, _NO_LEXICON)
    weights: dict[str, Any] = {f.name: usual[f.name] for f in fields(Weights) if f.name in usual}
    return AttentionSetup(
        settings=replace(settings, lm=lm, hotwords=phrases, documents=None),
        phrases=phrases,
        lm=graph.lm if lm is None else lm,
        language=graph.language if lm is None else ngram_language(lm),
        beam=int(min(beam, settings.max_active or beam)),
        weights=Weights(**weights),
    )
