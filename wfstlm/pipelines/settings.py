"""The settings of a job that writes transcripts: its outputs, and where its weights come from."""

from dataclasses import dataclass, replace

from wfstlm.lattice.weights import Weights


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """The files that a job writes. `-` is standard output."""

    transcripts: str = "-"
    format: str | None = None  # By default the name of `transcripts` decides.
    written: bool = False  # Numbers, capitals and the like are written as people write them.
    lattices: str | None = None
    weights: str | None = None  # The weights that were used go here.


@dataclass(frozen=True, kw_only=True)
class WeightSettings:
    """The sources of a job's weights. A single value outranks `file`, and tuning starts there."""

    file: str | None = None
    lm_weight: float | None = None
    word_bonus: float | None = None
    unknown_penalty: float | None = None
    tune: str | None = None  # The file of references to tune on.

    def load(self) -> Weights | None:
        """Return the weights in `file`, if one is named."""
        return Weights.load(self.file) if self.file else None

    def override(self, weights: Weights) -> Weights:
        """Return `weights` with the single values that were given."""
        names = ("lm_weight", "word_bonus", "unknown_penalty")
        given = {name: value for name in names if (value := getattr(self, name)) is not None}
        return replace(weights, **given)


@dataclass(frozen=True, kw_only=True)
class SecondPassSettings:
    """Whether a second pass runs, and with what."""

    second_pass: bool = True  # It runs if the graph has a long-span part or there are documents.
    neural: bool = True
    adapt_to: tuple[str, ...] = ()  # The files of documents about the recordings.
