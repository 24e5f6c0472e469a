"""What a graph for Whisper holds. It has no FST: the n-gram's sorted words are its lexicon tree."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from wfstlm.graph.graph_data import LM
from wfstlm.graph.search_models import search_model
from wfstlm.io.container import Container, Format, create
from wfstlm.lm.loading import Model
from wfstlm.ngram.model import NgramModel, unigram_costs
from wfstlm.runtime.errors import log
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.word_numbering import END

FORMAT = Format("whisper graph", 1)
ONLY_AUDIO = (
    "a Whisper graph only decodes audio files; scores, streams and forced alignment need a graph "
    "for a CTC or an HMM model"
)
ONLY_NGRAM = "Whisper's search uses only the n-gram of this model; 'rescore' can use all of it"
_TELLING_WORDS = 100, 1000  # English shows in the first so many words, and others in the second.


@dataclass(frozen=True, eq=False)
class WhisperData:
    """The internal form of a graph for Whisper."""

    lm: NgramModel
    acoustic_model: str
    language: str  # The code of the language of the n-gram's text.
    exports: Mapping[str, Callable[[Path], object]] = field(default_factory=dict)

    @property
    def vocabulary(self) -> Vocabulary:
        return self.lm.vocabulary


def fused_ngram(model: Model) -> NgramModel:
    """Return the n-gram that Whisper's search can use of `model`."""
    ngram, adapting = search_model(model)
    if adapting is not None:
        log.warning(ONLY_NGRAM)
    return ngram


def ngram_language(lm: NgramModel) -> str:
    """Detect the language of an n-gram from its most common words."""
    from wfstlm.text.spoken.languages import detect_language

    ranked = np.argsort(unigram_costs(lm)[END + 1 :], kind="stable") + END + 1
    words = [lm.vocabulary[word].lower() for word in ranked[: _TELLING_WORDS[1]].tolist()]
    if detect_language(" ".join(words[: _TELLING_WORDS[0]])) == "en":
        return "en"
    return detect_language(" ".join(words))


def write_whisper_index(path: Path, data: WhisperData) -> None:
    """Write `graph.bin`, which holds all of the graph but its n-gram and its exports."""
    with create(path, FORMAT, {"acoustic_model": data.acoustic_model, "language": data.language}):
        pass


def read_whisper_index(stored: Container, folder: Path) -> WhisperData:
    """Return the graph whose `graph.bin` is `stored`, with the n-gram in `folder` mapped."""
    stored.expect(FORMAT)
    name, language = stored.field("acoustic_model", str), stored.field("language", str)
    stored.check(2 <= len(base := language.partition("_")[0]) <= 3 and base.isalpha(), "language")
    return WhisperData(fused_ngram(folder / LM), name, language)
