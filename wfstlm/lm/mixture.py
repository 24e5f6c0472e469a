"""Linear interpolation of any models."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from wfstlm.io.container import Container
from wfstlm.lm import operations
from wfstlm.lm.capabilities import (
    Adaptable,
    BlendsStates,
    FollowsDocuments,
    LikelyWords,
    ListsLikelyWords,
    OpenVocabulary,
    RunsInBulk,
    ScoresTrees,
    Storable,
    Tunable,
    Unnormalized,
)
from wfstlm.lm.protocol import LanguageModel, Query, States, checked_words
from wfstlm.lm.storage import BuiltInStorable, Stored, file_format, nest, stored_model
from wfstlm.runtime.errors import require
from wfstlm.text.corpus import Corpus, renumber
from wfstlm.text.vocabulary import Vocabulary, union
from wfstlm_kernels.core.jit import DoubleArray, FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import UNKNOWN

_OF_ANY_MEMBER = (
    Adaptable,
    Tunable,
    FollowsDocuments,
    ScoresTrees,
    RunsInBulk,
    ListsLikelyWords,
    BlendsStates,
)


class Mixture(
    Adaptable,
    Tunable,
    OpenVocabulary,
    ScoresTrees,
    RunsInBulk,
    ListsLikelyWords,
    BlendsStates,
    BuiltInStorable,
):
    """A weighted sum of models over the union of their words. Get one from `mix`.

    A member's probability of `<unk>` is shared equally by `<unk>` and the words that it lacks.
    A member that spells any word takes the words of the others.

    A mixture is `Storable` or has an `OpenVocabulary` if all of its members do. It has any other
    capability if one member does, except that the search cannot compose it. `has_capability` gives
    the answer. The methods are documented in `LanguageModel` and in the capabilities.

    Args:
        models: The members.
        weights: A weight for each member. They are scaled to sum to one.
    """

    file_kind, file_version = "mixture", 1

    def __init__(self, models: Sequence[LanguageModel], weights: Sequence[float]) -> None:
        require(len(weights) == len(models) > 0, f"{len(models)} models need as many weights")
        require(
            min(weights) >= 0 and 0 < sum(weights) < np.inf,
            "the weights must be 0 or more, and not all 0",
        )
        require(
            all(not m.has_capability(Unnormalized) for m in models),
            "a reranker has no probabilities to mix",
        )
        closed = [model for model in models if not model.has_capability(OpenVocabulary)]
        self.vocabulary = union(model.vocabulary for model in closed or models)
        self.models = models = tuple(
            operations.with_vocabulary(model, self.vocabulary) for model in models
        )
        self.query_size = max(model.query_size for model in models)
        self.shard_tokens = min(map(operations.shard_tokens, models))
        self.weights = tuple(float(weight / sum(weights)) for weight in weights)
        # These map word ids between the mixture and each member. The share is the logarithm of the
        # part of a member's `<unk>` probability that each of its unknown words gets.
        self._to_member = np.array([model.vocabulary.encode(self.vocabulary) for model in models])
        self._from_member = [self.vocabulary.encode(model.vocabulary) for model in models]
        self._unknown_share = -np.log((self._to_member == UNKNOWN).sum(axis=1, keepdims=True))

    @property
    def unknown_logprob(self) -> float:
        logprobs = np.array([[model.unknown_logprob] for model in self.models])
        return float(self._sum(logprobs + self._unknown_share)[0])

    def start(self, count: int = 1) -> States:
        return join_states([model.start(count) for model in self.models])

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        ids = self._to_member[:, checked_words(self, states, words)]
        steps = [model.step(states[str(i)], ids[i]) for i, model in enumerate(self.models)]
        logprobs = np.array([logprob for logprob, _ in steps]) + self._unknown_share * (
            ids == UNKNOWN
        )
        return self._sum(logprobs), join_states([after for _, after in steps])

    def draw(self, states: States, rng: np.random.Generator) -> tuple[IntArray, States]:
        chosen = rng.choice(len(self.models), len(states), p=self.weights)
        words, after = np.empty(len(states), np.int32), np.empty_like(states)
        for i, model in enumerate(self.models):
            rows = np.flatnonzero(chosen == i)
            ids, after[str(i)][rows] = model.draw(states[str(i)][rows], rng)
            words[rows] = self._from_member[i][ids]
            unknown = rows[ids == UNKNOWN]
            words[unknown] = rng.choice(self._unknown_words[i], len(unknown))
        for i, model in enumerate(self.models):
            rows = np.flatnonzero(chosen != i)
            _, after[str(i)][rows] = model.step(
                states[str(i)][rows], self._to_member[i, words[rows]]
            )
        return words, after

    def probabilities(self, states: States) -> FloatArray:
        total = np.zeros((len(states), len(self.vocabulary)), np.float32)
        for i, (model, weight) in enumerate(zip(self.models, self.weights, strict=True)):
            rows = model.probabilities(states[str(i)])
            if len(model.vocabulary) < len(self.vocabulary):
                rows[:, UNKNOWN] /= len(self._unknown_words[i])
                rows = rows.take(self._to_member[i], axis=1)
            rows *= np.float32(weight)
            total += rows
        return total

    def score(self, corpus: Corpus) -> FloatArray:
        return self._sum(member_logprobs(self, corpus))

    def on_device(self, precision: str, device: str) -> LanguageModel:
        return self._with([operations.on_device(model, precision, device) for model in self.models])

    def with_vocabulary(self, vocabulary: Vocabulary) -> "Mixture":
        return (
            self._with([operations.with_vocabulary(model, vocabulary) for model in self.models])
            if self.has_capability(OpenVocabulary)
            else self
        )

    def adapted(self, query: Query) -> "Mixture":
        return self._with([operations.adapted(model, query) for model in self.models])

    def setting_choices(self) -> Mapping[str, Sequence[float]]:
        """List the members' settings. Members count from 1, so `2.share` is the second one's."""
        return {
            f"{number}.{name}": values
            for number, model in enumerate(self.models, 1)
            for name, values in operations.setting_choices(model).items()
        }

    def with_settings(self, settings: Mapping[str, float]) -> "Mixture":
        unknown = settings.keys() - self.setting_choices().keys()
        require(not unknown, f"the mixture has no setting {min(unknown, default='')}")
        by_member: list[dict[str, float]] = [{} for _ in self.models]
        for key, value in settings.items():
            number, _, name = key.partition(".")
            by_member[int(number) - 1][name] = value
        pairs = zip(self.models, by_member, strict=True)
        return self._with([operations.with_settings(model, values) for model, values in pairs])

    def score_words(self, states: States, rows: IntArray, words: IntArray) -> FloatArray:
        ids = self._to_member[:, words]
        each = [
            operations.score_words(m, states[str(i)], rows, ids[i])
            for i, m in enumerate(self.models)
        ]
        return self._sum(np.array(each) + self._unknown_share * (ids == UNKNOWN))

    def advance(self, states: States, words: IntArray) -> States:
        ids = self._to_member[:, words]
        return join_states(
            [operations.advance(m, states[str(i)], ids[i]) for i, m in enumerate(self.models)]
        )

    def score_prefixes(
        self, roots: States, parent: IntArray, word: IntArray, length: IntArray
    ) -> FloatArray:
        ids = self._to_member[:, word]
        logprobs = np.array(
            [
                operations.score_prefixes(model, roots[str(i)], parent, ids[i], length)
                for i, model in enumerate(self.models)
            ]
        )
        return np.where(
            length, self._sum(logprobs + self._unknown_share * (ids == UNKNOWN)), np.float32(0)
        )

    def likely_words(self, states: States, floors: FloatArray) -> LikelyWords:
        if any(model.vocabulary != self.vocabulary for model in self.models):
            return operations.likely_among_all_words(self, states, floors)
        starts, stops, words, probs, weights, offset = [], [], [], [], [], 0
        for i, (model, weight) in enumerate(zip(self.models, self.weights, strict=True)):
            start, stop, word, prob, shares = operations.likely_words(model, states[str(i)], floors)
            starts.append(start.reshape(len(states), -1) + offset)
            stops.append(stop.reshape(len(states), -1) + offset)
            words.append(word)
            probs.append(prob)
            weights.append(shares * weight)
            offset += len(word)
        bounds = np.hstack(starts).ravel(), np.hstack(stops).ravel()
        return *bounds, np.concatenate(words), np.concatenate(probs), np.concatenate(weights)

    def state_vectors(self, states: States) -> list[FloatArray]:
        return [
            vectors
            for i, model in enumerate(self.models)
            for vectors in operations.state_vectors(model, states[str(i)])
        ]

    def has_capability(self, capability: type) -> bool:
        members = (model.has_capability(capability) for model in self.models)
        if capability in (OpenVocabulary, Storable):
            return all(members)
        return any(members) if capability in _OF_ANY_MEMBER else isinstance(self, capability)

    def _with(self, models: list[LanguageModel]) -> "Mixture":
        same = all(new is old for new, old in zip(models, self.models, strict=True))
        return self if same else Mixture(models, self.weights)

    @cached_property
    def _unknown_words(self) -> list[IntArray]:
        return [np.flatnonzero(ids == UNKNOWN).astype(np.int32) for ids in self._to_member]

    def _sum(self, logprobs: DoubleArray) -> FloatArray:
        weighted = logprobs + np.log(np.maximum(self.weights, 1e-300))[:, None]
        return np.logaddexp.reduce(weighted, axis=0).astype(np.float32)

    def description(self) -> dict[str, object]:
        return {"weights": list(self.weights), "models": list(self.models)}

    def stored(self) -> Stored:
        parts = [nest(model, f"{i}/") for i, model in enumerate(self.models)]
        meta = {"weights": self.weights, "models": [head for head, _ in parts]}
        return meta, {name: array for _, arrays in parts for name, array in arrays.items()}

    def __repr__(self) -> str:
        terms = (f"{w:.3f} {m!r}" for w, m in zip(self.weights, self.models, strict=True))
        return f"<Mixture of {', '.join(terms)}>"


def stored_mixture(stored: Container) -> Mixture:
    heads = stored.expect(file_format(Mixture)).field("models", list)
    weights = stored.meta.get("weights")
    stored.check(isinstance(weights, list) and set(map(type, weights)) == {float}, "bad weights")
    models = [stored_model(stored.part(f"{i}/", head)) for i, head in enumerate(heads)]
    return Mixture(models, stored.meta["weights"])


def join_states(parts: list[States]) -> States:
    """Join batches of states into one structured array, whose fields are named "0", "1" and on."""
    fields = [(str(i), part.dtype, part.shape[1:]) for i, part in enumerate(parts)]
    states = np.empty(len(parts[0]), fields)
    for i, part in enumerate(parts):
        states[str(i)] = part
    return states


def member_logprobs(mixture: Mixture, corpus: Corpus) -> DoubleArray:
    """Each member's log-probabilities over the mixture's vocabulary, as members x tokens."""
    to_member, share = mixture._to_member, mixture._unknown_share  # noqa: SLF001
    unknown = to_member[:, renumber(corpus, mixture.vocabulary).ids] == UNKNOWN
    return np.array([model.score(corpus) for model in mixture.models]) + share * unknown


def spells(model: LanguageModel) -> bool:
    """Tell whether the model or a member spells any word, so that its sum need not be one."""
    return (
        any(map(spells, model.models))
        if isinstance(model, Mixture)
        else isinstance(model, OpenVocabulary)
    )
