"""The methods of the capabilities as functions of any model.

Each function calls the method of the same name, which `capabilities.py` documents. For a model that
lacks the capability, it gets the result from the core of the protocol, or returns the model itself.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from wfstlm.io.scratch import spans
from wfstlm.lm.capabilities import (
    Adaptable,
    BlendsStates,
    LikelyWords,
    ListsLikelyWords,
    OpenVocabulary,
    RunsInBulk,
    ScoresTrees,
    Tunable,
    default_stream_count,
    score_prefixes_by_level,
)
from wfstlm.lm.protocol import LanguageModel, Query, States
from wfstlm.text.corpus import Corpus
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import FloatArray, IntArray

_DENSE_VALUES = 1 << 21  # The most probabilities, states x words, that are in memory at once.


def adapted(model: LanguageModel, query: Query) -> LanguageModel:
    """Adapt the model to as many of the hypotheses as it asks for."""
    return model.adapted(query[: model.query_size]) if isinstance(model, Adaptable) else model


def setting_choices(model: LanguageModel) -> Mapping[str, Sequence[float]]:
    return model.setting_choices() if isinstance(model, Tunable) else {}


def with_settings(model: LanguageModel, settings: Mapping[str, float]) -> LanguageModel:
    return model.with_settings(settings) if settings and isinstance(model, Tunable) else model


def with_vocabulary(model: LanguageModel, vocabulary: Vocabulary) -> LanguageModel:
    return model.with_vocabulary(vocabulary) if isinstance(model, OpenVocabulary) else model


def score_words(
    model: LanguageModel, states: States, rows: IntArray, words: IntArray
) -> FloatArray:
    if isinstance(model, ScoresTrees):
        return model.score_words(states, rows, words)
    return model.step(states[rows], words)[0]


def advance(model: LanguageModel, states: States, words: IntArray) -> States:
    if isinstance(model, ScoresTrees):
        return model.advance(states, words)
    return model.step(states, words)[1]


def score_prefixes(
    model: LanguageModel, roots: States, parent: IntArray, word: IntArray, length: IntArray
) -> FloatArray:
    if isinstance(model, ScoresTrees):
        return model.score_prefixes(roots, parent, word, length)
    return score_prefixes_by_level(model, roots, parent, word, length)


def on_device(model: LanguageModel, precision: str, device: str) -> LanguageModel:
    return model.on_device(precision, device) if isinstance(model, RunsInBulk) else model


def shard_tokens(model: LanguageModel) -> int:
    return model.shard_tokens if isinstance(model, RunsInBulk) else RunsInBulk.shard_tokens


def stream_count(model: LanguageModel, tokens: int) -> int:
    if isinstance(model, RunsInBulk):
        return model.stream_count(tokens)
    return default_stream_count(tokens)


def sample_text(
    model: LanguageModel,
    tokens: int,
    rng: np.random.Generator,
    temperature: float,
    prefixes: list[list[str]],
) -> Corpus | None:
    if isinstance(model, RunsInBulk):
        return model.sample_text(tokens, rng, temperature, prefixes)
    return None


def state_vectors(model: LanguageModel, states: States) -> list[FloatArray]:
    return model.state_vectors(states) if isinstance(model, BlendsStates) else []


def likely_words(model: LanguageModel, states: States, floors: FloatArray) -> LikelyWords:
    if isinstance(model, ListsLikelyWords):
        return model.likely_words(states, floors)
    return likely_among_all_words(model, states, floors)


def likely_among_all_words(model: LanguageModel, states: States, floors: FloatArray) -> LikelyWords:
    """Do `ListsLikelyWords.likely_words` by computing each state's whole distribution."""
    sizes, words, probs = [], [], []
    for span in spans(len(states), max(_DENSE_VALUES // len(model.vocabulary), 1)):
        dense = model.probabilities(states[span])
        row, word = np.nonzero(dense >= floors[span, None])
        sizes.append(np.bincount(row, minlength=len(dense)))
        words.append(word.astype(np.int32))
        probs.append(dense[row, word])
    size, weight = np.concatenate(sizes), np.ones(1, np.float32)
    return size.cumsum() - size, size.cumsum(), np.concatenate(words), np.concatenate(probs), weight
