"""An HMM acoustic model, whichever toolkit it came from."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from wfstlm.hmm.front_end import FrontEnd, stored_front_end
from wfstlm.hmm.mixtures import Mixtures, stored_mixtures
from wfstlm.io.container import Container
from wfstlm.lm.storage import Stored
from wfstlm_kernels.core.jit import Array, FloatArray, IntArray
from wfstlm_kernels.fst.compose_hcl import EXIT, LOOP


class Transitions(NamedTuple):
    """The transitions of all tied states, numbered from 1 as Kaldi's transition ids are.

    A tied state is a state of one phone's HMM together with its pdf.
    """

    first: IntArray  # Tied state t has the transitions first[t]:first[t + 1].
    phone: IntArray  # This and the fields below have an item for each transition.
    source: IntArray  # The state that it leaves, numbered within its HMM.
    target: IntArray  # The state that it enters, or EXIT, or LOOP for a self-loop.
    column: IntArray  # The pdf, or -1 if the state emits nothing.
    logprob: FloatArray

    @property
    def tied_state(self) -> Array:
        """The tied state that each transition leaves."""
        return np.searchsorted(self.first, np.arange(len(self.target)), "right") - 1

    def loops(self) -> IntArray:
        """Return, for each transition, the self-loop of the state that it leaves, or 0."""
        loop_of, loops = np.zeros(len(self.first), np.int32), np.flatnonzero(self.target == LOOP)
        loop_of[self.tied_state[loops]] = loops
        return loop_of[self.tied_state]

    def costs(self, transition_scale: float, self_loop_scale: float) -> FloatArray:
        """Return each transition's cost, scaled as in Kaldi.

        `self_loop_scale` weighs the choice between staying in a state and leaving it, and
        `transition_scale` weighs the choice among the ways to leave.
        """
        loop = self.loops()
        leaving = np.log(np.maximum(1 - np.exp(self.logprob[loop]) * (loop > 0), 1e-10))
        forward = transition_scale * (self.logprob - leaving) + self_loop_scale * leaving
        costs = np.where(self.target == LOOP, self_loop_scale * self.logprob, forward)
        return -costs.astype(np.float32)


class Contexts(NamedTuple):
    """Which HMM a phone has between two others. Phones that act alike share a class."""

    left: IntArray  # Each phone's class as a left context. Phone 0 is the utterance's edge.
    right: IntArray  # Each phone's class as a right context.
    hmm: IntArray  # phone x left class x right class
    states: IntArray  # HMM x state: the tied state, or -1 past its last


@dataclass(frozen=True)
class Settings:
    """The scales and probabilities for a model. Costs are in the units of the language model."""

    acoustic_scale: float
    transition_scale: float
    self_loop_scale: float
    silence_probability: float
    noise_probability: float
    frame_seconds: float


@dataclass(frozen=True, eq=False)
class HmmModel:
    """An HMM acoustic model.

    Without `contexts` it can decode a finished graph, but not build one. Without `mixtures` its
    input is log-likelihoods; with them it may be features, and with a `front_end` also audio.
    """

    phones: tuple[str, ...]
    silence: int  # The phone of optional silence, or 0 if that is not known.
    transitions: Transitions
    contexts: Contexts | None
    pdfs: int
    settings: Settings
    mixtures: Mixtures | None = None
    front_end: FrontEnd | None = None

    def stored(self) -> Stored:
        """Return the metadata and arrays from which `stored_model` reads the model back."""
        meta: dict[str, Any] = {"phones": self.phones, "silence": self.silence, "pdfs": self.pdfs}
        meta |= vars(self.settings)
        parts = {"transitions": self.transitions, "contexts": self.contexts}
        arrays: dict[str, Array] = {
            f"{name}/{field}": array
            for name, part in parts.items()
            if part is not None
            for field, array in part._asdict().items()
        }
        if self.mixtures is not None:
            arrays |= self.mixtures.arrays()
        if self.front_end is not None:
            meta["front_end"], front_end_arrays = self.front_end.stored()
            arrays |= front_end_arrays
        return meta, arrays


def _within(values: Array, low: int, stop: int) -> bool:
    return bool(((values >= low) & (values < stop)).all())


def is_consistent(model: HmmModel) -> bool:
    """Whether every number is in range, and every cycle in an HMM reads a frame."""
    transitions, phones = model.transitions, len(model.phones)
    valid = (
        len({len(array) for array in transitions[1:]}) == 1
        and len(transitions.first) > 1
        and (transitions.first[0], transitions.first[-1]) == (1, len(transitions.target))
        and (np.diff(transitions.first) > 0).all()
        and 0 <= model.silence < phones
        and _within(transitions.phone, 0, phones)
        and _within(transitions.column, -1, model.pdfs)
        and np.isfinite(transitions.logprob).all()
        and (
            (transitions.column >= 0)
            | (transitions.target > transitions.source)
            | (transitions.target == EXIT)
        )[1:].all()
    )
    if not valid or (contexts := model.contexts) is None:
        return bool(valid)
    if not (
        len(contexts.left) == len(contexts.right) == len(contexts.hmm) == phones
        and _within(contexts.left, 0, contexts.hmm.shape[1])
        and _within(contexts.right, 0, contexts.hmm.shape[2])
        and _within(contexts.hmm, 0, len(contexts.states))
        and _within(contexts.states, -1, len(transitions.first) - 1)
        and contexts.states.size
        and _within(transitions.target, min(EXIT, LOOP), contexts.states.shape[1])
    ):
        return False
    return bool((contexts.states[:, 0] >= 0).all())


def stored_model(stored: Container) -> HmmModel:
    """Read a model from a part of a graph's container, and check it."""
    phones = tuple(stored.field("phones", list))
    numbers = [stored.array(f"transitions/{name}", np.int32) for name in Transitions._fields[:-1]]
    contexts = None
    if stored.has("contexts/hmm"):
        shapes = zip(Contexts._fields, (1, 1, 3, 2), strict=True)
        contexts = Contexts(*(stored.array(f"contexts/{n}", np.int32, d) for n, d in shapes))
    model = HmmModel(
        phones,
        stored.field("silence", int),
        Transitions._make([*numbers, stored.array("transitions/logprob", np.float32)]),
        contexts,
        stored.field("pdfs", int),
        Settings(*(stored.field(field.name, float) for field in fields(Settings))),
        stored_mixtures(stored, stored.field("pdfs", int)),
        stored_front_end(stored),
    )
    stored.check(all(type(phone) is str for phone in phones) and is_consistent(model), "bad HMMs")
    return model
