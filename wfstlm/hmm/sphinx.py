"""A CMU Sphinx model's folder: continuous, semi-continuous or phonetically tied."""

from pathlib import Path

import numpy as np

from wfstlm import defaults
from wfstlm.hmm.front_end import FrontEnd, front_end_of
from wfstlm.hmm.mixtures import Mixtures, gaussian_rows
from wfstlm.hmm.model import Contexts, HmmModel, Settings, Transitions, is_consistent
from wfstlm.hmm.sphinx_files import (
    POSITIONS,
    Definition,
    read_array,
    read_definition,
    read_gaussians,
    read_parameters,
    read_sendump,
)
from wfstlm.runtime.errors import WfstlmError, error_at
from wfstlm_kernels.core.jit import Array
from wfstlm_kernels.fst.compose_hcl import EXIT, LOOP

DEFINITION = "mdef"
_LEAST_VARIANCE, _LEAST_WEIGHT, _LEAST_TRANSITION = 1e-4, 1e-7, 1e-4


def read_sphinx(folder: Path) -> HmmModel:
    """Read a Sphinx model.

    Its phones are named as in Kaldi, with `_B`, `_I`, `_E` or `_S` unless they are fillers.
    """
    definition = read_definition(folder / DEFINITION)
    if "SIL" not in definition.phones:
        raise error_at(folder / DEFINITION, "has no phone SIL")
    silence = definition.phones.index("SIL")
    variants = [(silence, 0, "<eps>")]
    for base, name in enumerate(definition.phones):
        marks = [""] if definition.filler[base] else [f"_{mark.upper()}" for mark in POSITIONS]
        variants += [(base, position, name + mark) for position, mark in enumerate(marks)]
    bases, positions, phones = zip(*variants, strict=True)
    pdfs, width = int(definition.senones.max()) + 1, definition.senones.shape[1]
    matrices = read_array(folder / "transition_matrices")
    if matrices.shape[1:] != (width, width + 1) or definition.matrix.max() >= len(matrices):
        raise error_at(folder / "transition_matrices", f"does not fit {DEFINITION}")
    transitions, tied = _transitions(definition, matrices)
    states, number = np.unique(tied, axis=0, return_inverse=True)
    hmm = number.ravel()[_nearest_triphones(definition, silence)[positions, bases]]
    side = np.where(definition.filler, silence, np.arange(len(definition.phones)))[list(bases)]
    contexts = Contexts._make(array.astype(np.int32) for array in (side, side, hmm, states))
    front_end, mixtures = _front_end(folder), _mixtures(folder, definition, pdfs)
    if mixtures.features != front_end.projection.shape[1]:
        raise error_at(folder / "means", "does not fit the features of feat.params")
    settings = Settings(**defaults.SPHINX, frame_seconds=front_end.frame_seconds)
    model = HmmModel(
        phones, bases.index(silence, 1), transitions, contexts, pdfs, settings, mixtures, front_end
    )
    if not is_consistent(model):
        raise error_at(folder, "its HMMs are not sound")
    return model


def _nearest_triphones(definition: Definition, silence: int) -> Array:
    """Return the HMM of every triphone, with shape (positions, phones, left, right).

    A triphone that the model lacks takes the HMM of another word position. Failing that, it takes
    the one with silence at the word's edges, and failing that, the base phone's.
    """
    size = len(definition.phones)
    listed = np.full((len(POSITIONS), size, size, size), -1)
    listed[tuple(definition.context.T)] = size + np.arange(len(definition.context))
    for other in listed.copy():
        listed = np.where(listed < 0, other, listed)
    quiet, each = np.full(size, silence), np.arange(size)
    for table, mark in zip(listed, POSITIONS, strict=True):
        beside = table[:, quiet if mark in "bs" else each][:, :, quiet if mark in "es" else each]
        table[:] = np.where(table < 0, beside, table)
    return np.where(listed < 0, each[:, None, None], listed)


def _transitions(definition: Definition, matrices: Array) -> tuple[Transitions, Array]:
    """Return the transitions, and the tied states of each HMM with shape (HMMs, states)."""
    hmms, width = definition.senones.shape
    matrices = matrices / np.maximum(matrices.sum(axis=2, keepdims=True), 1e-30)
    matrices = np.where(matrices > 0, np.maximum(matrices, _LEAST_TRANSITION), 0)
    row = definition.matrix[:, None].astype(int) * width + np.arange(width)
    keys, tied = np.unique((row << 32) + definition.senones, return_inverse=True)
    probs = matrices.reshape(-1, width + 1)[keys >> 32]
    state, target = np.nonzero(probs)
    source = (keys >> 32)[state] % width
    columns = [
        np.zeros(len(state)),
        source,
        np.select([target == source, target == width], [LOOP, EXIT], target),
        keys[state] & 0xFFFFFFFF,
    ]
    first = 1 + np.searchsorted(state, np.arange(len(keys) + 1))
    arrays = [first, *(np.append(0, column) for column in columns)]
    logprob = np.append(0, np.log(probs[state, target])).astype(np.float32)
    transitions = Transitions._make([*(array.astype(np.int32) for array in arrays), logprob])
    return transitions, tied.reshape(hmms, width)


def _front_end(folder: Path) -> FrontEnd:
    path, transform = folder / "feat.params", folder / "feature_transform"
    settings = read_parameters(path) if path.exists() else {}
    lda = read_array(transform)[0] if transform.exists() else None
    try:
        return front_end_of(settings, lda)
    except WfstlmError as error:
        raise error_at(path, str(error)) from None


def _mixtures(folder: Path, definition: Definition, pdfs: int) -> Mixtures:
    means, variances = read_gaussians(folder / "means"), read_gaussians(folder / "variances")
    if (path := folder / "sendump").exists():
        weights = read_sendump(path)
    else:
        weights = read_array(path := folder / "mixture_weights")
        weights = np.maximum(weights / (weights.sum(axis=2, keepdims=True) + 1e-30), _LEAST_WEIGHT)
    books, size, _ = means[0].shape
    if [each.shape for each in means] != [each.shape for each in variances]:
        raise error_at(folder / "variances", "does not fit the means")
    if weights.shape != (pdfs, len(means), size) or books not in (1, len(definition.phones), pdfs):
        raise error_at(path, f"does not fit the means and {DEFINITION}")
    streams = [
        gaussian_rows(mean, np.maximum(variance, _LEAST_VARIANCE)).reshape(books * size, -1)
        for mean, variance in zip(means, variances, strict=True)
    ]
    by_stream = np.ascontiguousarray(weights.swapaxes(0, 1), np.float32)
    if books == pdfs:
        for rows, stream_weights in zip(streams, by_stream, strict=True):
            rows[:, -1] += np.log(stream_weights).ravel()
        return Mixtures(streams, np.arange(pdfs + 1, dtype=np.int32) * np.int32(size))
    book = np.zeros(pdfs, np.int32)
    if books > 1:
        book[definition.senones] = np.append(np.arange(books), definition.context[:, 1])[:, None]
    return Mixtures(streams, book, by_stream)
