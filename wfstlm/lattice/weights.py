"""How the costs of a lattice are combined."""

import json
from dataclasses import asdict, dataclass, field, fields, replace
from numbers import Real
from typing import Any

from wfstlm import defaults
from wfstlm.io.atomic import write_lines
from wfstlm.io.lines import read_json
from wfstlm.io.streams import StrPath
from wfstlm.runtime.errors import WfstlmError, error_at, require

_VERSION = 2
_LIMIT = 1e4
_FIRST_PASS = ("lm_weight", "word_bonus", "unknown_penalty")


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
        """Read JSON. Keys that are left out have their defaults.

        A decoder or a lattice that is given the result keeps its own values for those keys.
        """
        weights = weights_from(stored := read_json(path), path)
        return leaving_out(weights, [name for name in _FIRST_PASS if name not in stored])


def leaving_out(weights: Weights, names: list[str]) -> Weights:
    """A copy whose values for `names` only stand in for those of whatever it is applied to."""
    vars(copy := replace(weights))["_left_out"] = tuple(names)
    return copy


def left_out(weights: Weights) -> tuple[str, ...]:
    return vars(weights).get("_left_out", ())


def applied_to(own: Weights, given: Weights | None) -> Weights:
    """`given`, with the values of `own` for what it leaves out."""
    if given is None or not (names := left_out(given)):
        return given or own
    return replace(given, **{name: getattr(own, name) for name in names})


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
