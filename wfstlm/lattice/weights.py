"""How the costs of a lattice are combined."""

import json
from dataclasses import asdict, dataclass, field, fields
from numbers import Real
from typing import Any

from wfstlm import defaults
from wfstlm.io.atomic import write_lines
from wfstlm.io.errors import WfstlmError, error_at, require
from wfstlm.io.lines import read_json
from wfstlm.io.streams import StrPath

_VERSION = 2
_LIMIT = 1e4


@dataclass(frozen=True)
class Weights:
    """A path costs `acoustic + graph + lm_weight * lm - word_bonus * words`.

    In the first pass, a word outside the vocabulary adds `unknown_penalty` to `lm`. In rescoring,
    each new model adds its cost times its item of `model_weights`, and one that adapts to the
    utterance takes its item of `model_settings`.
    """

    lm_weight: float = defaults.LM_WEIGHT
    word_bonus: float = defaults.WORD_BONUS
    unknown_penalty: float = defaults.UNKNOWN_PENALTY
    model_weights: tuple[float, ...] = ()
    model_settings: tuple[dict[str, float], ...] = field(default=(), hash=False)

    def __post_init__(self) -> None:
        scalars = {each.name: getattr(self, each.name) for each in fields(self)[:-2]}
        require(isinstance(self.model_weights, list | tuple), "model_weights must be a list")
        for name, value in [*scalars.items(), *(("a model weight", w) for w in self.model_weights)]:
            number = isinstance(value, Real) and not isinstance(value, bool)
            require(number, f"{name} must be a number, not {value!r}")
            require(abs(value) <= _LIMIT, f"{name} must be within ±{_LIMIT:g}, not {value}")
        listed = isinstance(self.model_settings, list | tuple) and all(
            isinstance(own, dict)
            and all(isinstance(v, Real) and abs(v) < 1e9 for v in own.values())
            for own in self.model_settings
        )
        require(listed, "model_settings must be a list of objects of numbers")
        object.__setattr__(self, "model_settings", tuple(map(dict, self.model_settings)))
        for name, value in scalars.items():  # Kernels compile once for floats.
            object.__setattr__(self, name, float(value))
        object.__setattr__(self, "model_weights", tuple(map(float, self.model_weights)))

    def save(self, path: StrPath) -> None:
        """Write JSON that `Weights.load` and `--weights` read."""
        stored = {"version": _VERSION if self.model_settings else 1, **weights_as_json(self)}
        write_lines(path, [json.dumps(stored, indent=2)])

    @classmethod
    def load(cls, path: StrPath) -> "Weights":
        """Read JSON. Keys that are left out keep their defaults."""
        return weights_from(read_json(path), path)


def weights_as_json(weights: Weights) -> dict[str, Any]:
    """Without `model_settings` if there are none, as version 1 has it."""
    return {k: v for k, v in asdict(weights).items() if v != () or k != "model_settings"}


def weights_from(stored: Any, path: StrPath) -> Weights:
    if not isinstance(stored, dict):
        raise error_at(path, 'expected an object such as {"lm_weight": 0.5, "word_bonus": 1.0}')
    if stored.get("version", 1) not in (1, _VERSION):
        raise error_at(path, f"has weights format version {stored['version']}; upgrade wfstlm")
    given = {name: value for name, value in stored.items() if name != "version"}
    names = [each.name for each in fields(Weights)]
    if unknown := given.keys() - names:
        raise error_at(path, f"unknown key {min(unknown)!r}; the keys are {', '.join(names)}")
    try:
        return Weights(**given)
    except WfstlmError as error:
        raise error_at(path, str(error)) from None
