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
    """How the costs of a path are combined into one.

    A path costs `acoustic + graph + lm_weight * lm - word_bonus * words`. Every weight must be
    within ±10,000.

    Attributes:
        lm_weight: What the language model's cost is multiplied by.
        word_bonus: What each word takes off the cost. A higher bonus gives more words.
        unknown_penalty: What a word outside the vocabulary adds to `lm` in the first pass.
        model_weights: In rescoring, what each new model's cost is multiplied by before it is added.
        model_settings: In rescoring, the settings of each new model that adapts to the utterance.

    Examples:
        >>> import pathlib, tempfile, wfstlm
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "weights.json")
        ...     wfstlm.Weights(lm_weight=0.8, word_bonus=1.5).save(path)
        ...     weights = wfstlm.Weights.load(path)
        >>> weights.lm_weight, weights.word_bonus
        (0.8, 1.5)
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
            isinstance(settings, dict)
            and all(isinstance(v, Real) and abs(v) < 1e9 for v in settings.values())
            for settings in self.model_settings
        )
        require(listed, "model_settings must be a list of objects of numbers")
        object.__setattr__(self, "model_settings", tuple(map(dict, self.model_settings)))
        for name, value in scalars.items():  # Kernels compile once for floats.
            object.__setattr__(self, name, float(value))
        object.__setattr__(self, "model_weights", tuple(map(float, self.model_weights)))

    def save(self, path: StrPath) -> None:
        """Write the weights as JSON, which `Weights.load` and `--weights` read.

        Args:
            path: The file to write.
        """
        stored = {"version": _VERSION if self.model_settings else 1, **weights_as_json(self)}
        write_lines(path, [json.dumps(stored, indent=2)])

    @classmethod
    def load(cls, path: StrPath) -> "Weights":
        """Read weights from JSON.

        Args:
            path: A file with an object whose keys are the names of the attributes.

        Returns:
            The weights. Keys that the file leaves out have their defaults, but a decoder or a
            lattice that is given the result keeps its own values for those keys.
        """
        weights = weights_from(stored := read_json(path), path)
        return leaving_out(weights, [name for name in _FIRST_PASS if name not in stored])


def leaving_out(weights: Weights, names: list[str]) -> Weights:
    """Return a copy in which `names` are marked as not given, for `applied_to` to fill in."""
    vars(copy := replace(weights))["_left_out"] = tuple(names)
    return copy


def left_out(weights: Weights) -> tuple[str, ...]:
    """Return the names that `leaving_out` marked."""
    return vars(weights).get("_left_out", ())


def applied_to(base: Weights, given: Weights | None) -> Weights:
    """Return `given` with the values of `base` for what it leaves out, or `base` if it is None."""
    if given is None or not (names := left_out(given)):
        return given or base
    return replace(given, **{name: getattr(base, name) for name in names})


def weights_as_json(weights: Weights) -> dict[str, Any]:
    """Return the weights as a JSON object, without an empty `model_settings`, as in version 1."""
    return {k: v for k, v in asdict(weights).items() if v != () or k != "model_settings"}


def weights_from(stored: Any, path: StrPath) -> Weights:
    """Check a JSON object and return its weights. Errors name `path`."""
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
