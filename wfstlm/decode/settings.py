"""The settings of a decode, in groups that travel together."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from wfstlm import defaults
from wfstlm.runtime.errors import require

if TYPE_CHECKING:
    from wfstlm.decode.hotwords import HotwordList
    from wfstlm.lattice.weights import Weights
    from wfstlm.lm.loading import Model
    from wfstlm.text.documents import Documents


@dataclass(frozen=True, kw_only=True)
class SearchSettings:
    """What is searched, and how widely. Each field is the argument of `Decoder` of that name."""

    lm: "Model | None" = None
    beam: float | None = None
    max_active: int | None = None
    lattice_beam: float = defaults.LATTICE_BEAM
    hotwords: "HotwordList | None" = None
    hotword_boost: float | None = None
    closed_vocabulary: bool = False
    acoustic_scale: float | None = None
    documents: "Documents" = None
    adapt_speaker: bool = True
    verbatim: bool = False

    def __post_init__(self) -> None:
        beam, most, lattice_beam = self.beam, self.max_active, self.lattice_beam
        require(beam is None or beam >= 1e-3, f"the beam must be above 0, not {beam}")
        require(most is None or most >= 1, f"max_active must be 1 or more, not {most}")
        require(lattice_beam >= 0, f"the lattice beam must be 0 or more, not {lattice_beam}")


@dataclass(frozen=True, kw_only=True)
class AcousticSettings:
    """How inputs become scores. The fields are arguments of `decode_speech`."""

    acoustic_model: str | None = None
    device: str = "cpu"
    frame_seconds: float | None = None
    precision: str = "auto"
    channels: str = "mix"
    language: str | None = None


def check_first_pass(weights: "Weights") -> None:
    """Refuse weights that no search can use."""
    require(weights.lm_weight >= 0, f"the LM weight must be 0 or more, not {weights.lm_weight}")
    require(not weights.model_weights, "weights with model_weights are for rescoring")
