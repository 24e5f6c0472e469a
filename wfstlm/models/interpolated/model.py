"""A background n-gram with other models beside it: P = weight P_other + (1 - weight) P_ngram."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from wfstlm.io.container import Container
from wfstlm.lm.capabilities import (
    ScoresTrees,
    Tunable,
)
from wfstlm.lm.mixture import Mixture
from wfstlm.lm.protocol import LanguageModel, States
from wfstlm.lm.storage import (
    BuiltInStorable,
    Stored,
    file_format,
    nest,
)
from wfstlm.models.interpolated.background import OnBackground
from wfstlm.ngram.model import NgramModel, stored_ngram
from wfstlm.runtime.errors import WfstlmError, require
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import Array, DoubleArray, IntArray
from wfstlm_kernels.core.word_numbering import UNKNOWN
from wfstlm_kernels.neural.temperature import draw_columns


@dataclass(frozen=True)
class Range:
    """A setting's range, and the choices to tune over. If `low` is an int, values are whole."""

    low: float
    high: float
    choices: tuple[float, ...] = ()

    def check(self, name: str, value: Any) -> float:
        whole = isinstance(self.low, int)
        inside = isinstance(value, Real) and self.low <= float(value) <= self.high
        require(
            inside and (not whole or value == int(value)),
            f"{name} must be a {'whole ' * whole}number from {self.low:g} to {self.high:,.10g}, "
            f"not {value}",
        )
        return int(value) if whole else float(value)

    def others(self, value: float) -> list[float]:
        """List the choices, without the one that is nearest to `value`."""
        return sorted(sorted(self.choices, key=lambda choice: abs(choice - value))[1:])


class Component(ScoresTrees):
    """A model that is of use only beside an n-gram. `unigram` has a probability for each word."""

    def __init__(self, vocabulary: Vocabulary, unigram: DoubleArray) -> None:
        self.vocabulary, self._unigram = vocabulary, unigram

    @property
    def unknown_logprob(self) -> float:
        return float(np.log(self._unigram[UNKNOWN]))

    def draw(self, states: States, rng: np.random.Generator) -> tuple[IntArray, States]:
        words = draw_columns(self.probabilities(states), rng.random(len(states)))
        return words, self.advance(states, words)


class Interpolated(OnBackground, Tunable, BuiltInStorable):
    """A background `ngram` mixed with components. `settings` has their total `weight`."""

    _ranges: ClassVar[Mapping[str, Range]]

    def __init__(self, ngram: NgramModel, settings: Mapping[str, float]) -> None:
        super().__init__(ngram)
        self._set(settings)

    @classmethod
    def checked_settings(cls, settings: Mapping[str, Any]) -> dict[str, float]:
        unknown = settings.keys() - cls._ranges.keys()
        require(not unknown, f"there is no setting {min(unknown, default='')}")
        return {
            name: allowed.check(name, settings.get(name)) for name, allowed in cls._ranges.items()
        }

    def _set(self, settings: Mapping[str, float]) -> None:
        self.settings = self.checked_settings(settings)
        self.query_size = int(self.settings.get("hypotheses", 0))
        self._model = self._beside(self._components())

    def _components(self) -> list[tuple[float, LanguageModel]]:
        """List the components that need no query, each with its share of the weight."""
        return []

    def _beside(self, components: Sequence[tuple[float, LanguageModel]]) -> LanguageModel:
        weight, total = self.settings["weight"], sum(share for share, _ in components)
        if not weight or not total:
            return self.ngram
        return Mixture(
            [self.ngram, *(model for _, model in components)],
            [1 - weight, *(weight * share / total for share, _ in components)],
        )

    def setting_choices(self) -> Mapping[str, Sequence[float]]:
        return {name: allowed.others(self.settings[name]) for name, allowed in self._ranges.items()}

    def with_settings(self, settings: Mapping[str, float]) -> Self:
        other = copy(self)
        other._set({**self.settings, **settings})  # noqa: SLF001
        return other

    def description(self) -> dict[str, object]:
        return {**self.settings, "ngram": self.ngram}

    def _stored_with(self, meta: dict[str, Any], arrays: Mapping[str, Array]) -> Stored:
        head, nested = nest(self.ngram, "ngram/")
        return {"settings": self.settings, "ngram": head, **meta}, {**arrays, **nested}

    @classmethod
    def stored_parts(cls, stored: Container) -> tuple[NgramModel, dict[str, float]]:
        given = stored.expect(file_format(cls)).field("settings", dict)
        try:
            settings = cls.checked_settings(given)
        except WfstlmError as error:
            raise stored.damaged(str(error)) from None
        return stored_ngram(stored.part("ngram/", stored.meta.get("ngram"))), settings
