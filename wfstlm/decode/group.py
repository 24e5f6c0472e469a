"""Decoding utterances in groups, a group to a job."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from itertools import chain, islice
from operator import call
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from wfstlm.acoustic.inputs import Utterance
from wfstlm.acoustic.remote_inputs import Packed, Receiver, pack
from wfstlm.acoustic.shared_jobs import SharedJobs
from wfstlm.decode.ctc.space import CtcSpace
from wfstlm.decode.search import Search
from wfstlm.decode.search_space import Ending
from wfstlm.decode.stream import CHUNK_FRAMES, Stream, check_scores
from wfstlm.lattice.lattice import Lattice
from wfstlm.runtime.cluster import Workers
from wfstlm.runtime.devices import torch_threads
from wfstlm.runtime.errors import WfstlmError
from wfstlm.runtime.progress import progress
from wfstlm_kernels.core.jit import Array, FloatArray
from wfstlm_kernels.search.ctc_search import CtcGraph, search_batch

Result = TypeVar("Result")

GroupFunction = Callable[[list[Utterance]], list[Result | WfstlmError]]
OnError = Callable[[WfstlmError], object] | None

_GROUP = 24  # Stored scores decode so fast that handing them to threads singly would show.
_RECORDINGS_AHEAD = 8  # For each job, so that short recordings go on while a long one is awaited.


class BadUtterance(WfstlmError):
    """An error that keeps its cause when pickled. It has no traceback, which would hold scores."""

    def __init__(self, where: str, cause: str) -> None:
        super().__init__(f"{where}: {cause}")
        self._where, self.__cause__ = where, WfstlmError(cause)

    def __reduce__(self) -> tuple[Any, ...]:
        return BadUtterance, (self._where, str(self.__cause__))


def _work_on_packed(
    common: tuple[GroupFunction[Result], Receiver], group: list[Packed]
) -> list[Result | WfstlmError]:
    work, receiver = common
    return work([receiver.unpack(packed) for packed in group])


def in_groups(utterances: Iterable[Utterance]) -> Iterator[list[Utterance]]:
    """Group stored scores for one job each. A recording ends its group."""
    group: list[Utterance] = []
    for utterance in utterances:
        group.append(utterance)
        if utterance.is_audio or len(group) == _GROUP:
            yield group
            group = []
    yield group


def _map_locally(
    work: GroupFunction[Result], groups: Iterator[list[Utterance]], pool: Workers, stack: ExitStack
) -> Iterator[list[Result | WfstlmError]]:
    """Run `work` on the groups, and a neural model's windows on threads that all groups share."""
    searching = stack.enter_context(closing(SharedJobs(pool.jobs, _RECORDINGS_AHEAD)))
    scoring = stack.enter_context(closing(SharedJobs(pool.jobs)))  # Closed first, to stop searches.

    def prepared() -> Iterator[list[Utterance]]:
        limited = False
        for group in groups:
            models = [model for each in group if (model := each.ctc_model)]
            if not limited and (limited := any(model.uses_torch for model in models)):
                stack.enter_context(torch_threads(1))  # Each job runs the model on one core.
            yield [each.with_jobs(scoring) for each in group] if models and pool.jobs > 1 else group

    first = list(islice(rest := prepared(), 1))
    if pool.jobs > 1 and any(each.ctc_model for group in first for each in group):
        return searching.map(work, chain(first, rest))
    return pool.map(call, work, chain(first, rest))


def group_results(
    work: GroupFunction[Result], pool: Workers, groups: Iterable[list[Utterance]]
) -> Iterator[list[Result | WfstlmError]]:
    """Yield what `work` makes of each group, in order."""
    with ExitStack() as stack, threadpool_limits(1, "blas"):
        if pool.remote:
            packed = ([pack(utterance) for utterance in group] for group in groups)
            yield from pool.map(_work_on_packed, (work, Receiver()), packed)
        else:
            yield from _map_locally(work, iter(groups), pool, stack)


def successful_results(
    done: Iterable[list[Result | WfstlmError]], on_error: OnError
) -> Iterator[Result]:
    """Yield the results one by one. Errors go to `on_error`, or without it are raised."""
    with ExitStack() as stack, progress("utterances") as advance:
        if isinstance(done, Generator):
            stack.callback(done.close)  # An error must stop the jobs at once.
        for results in done:
            for result in results:
                if not isinstance(result, WfstlmError):
                    yield result
                elif on_error is None:
                    raise result
                else:
                    on_error(result)
            advance(len(results))


def map_groups(
    work: GroupFunction[Result], groups: Iterable[list[Utterance]], pool: Workers, on_error: OnError
) -> Iterator[Result]:
    """Run `work` on each group, and yield the results as `successful_results` does."""
    return successful_results(group_results(work, pool, groups), on_error)


def attempt(work: Callable[[Utterance], Result], utterance: Utterance) -> Result | WfstlmError:
    """Return the result of `work`, or an error that names the utterance and keeps the cause."""
    try:
        return work(utterance)
    except WfstlmError as error:
        return BadUtterance(utterance.where, str(error))


def streamed(
    search: Search, lattice_beam: float, utterance: Utterance, chunks: Iterable[Array] | None = None
) -> Lattice:
    """Decode one utterance as a stream, from `chunks` if its scores are already being read."""
    stream = Stream(search, utterance.id, utterance.frame_seconds, lattice_beam)
    for chunk in utterance.chunks() if chunks is None else chunks:
        stream.feed(chunk)
    return stream.lattice()


def decode_group(
    search: Search, lattice_beam: float, utterances: Sequence[Utterance]
) -> list[Lattice | WfstlmError]:
    """Return the lattice or the error of each utterance.

    Short CTC utterances are searched in one call. The rest, and any that it leaves, are streamed.
    """
    search = search.for_lattices() if lattice_beam else search
    space, graph = search.space, search.graph
    short: dict[int, FloatArray] = {}
    results: dict[int, Lattice | WfstlmError] = {}

    def read(utterance: Utterance) -> Lattice | FloatArray:
        rest, reader = iter(utterance.chunks()), space.reader()
        head = [reader.matrix(chunk) for chunk in islice(rest, 2)]
        if (
            isinstance(graph, CtcGraph)
            and len(head) == 1
            and 0 < len(head[0]) <= CHUNK_FRAMES
            and head[0].shape[1] == len(space.lexicon.tokens.names)
        ):
            check_scores(search, head[0])
            return reader.log_probabilities(head[0])
        return streamed(search, lattice_beam, utterance, chain(head, rest))

    for index, utterance in enumerate(utterances):
        if isinstance(result := attempt(read, utterance), np.ndarray):
            short[index] = result
        else:
            results[index] = result
    if short:
        assert isinstance(graph, CtcGraph) and isinstance(space, CtcSpace)
        costs = space.word_cost, search.weights.unknown_penalty
        scores = np.concatenate(list(short.values()))
        first_frame, waiting = np.cumsum([0, *map(len, short.values())]), iter(short)
        while (left := len(utterances) - len(results)) > 0:
            buffers, rest = search.take_buffers(), first_frame[-1 - left :]
            found = search_batch(graph, buffers, scores, rest, lattice_beam, *costs)
            search.idle.append(buffers)
            for arrays, index in zip(found, waiting, strict=False):
                each = utterances[index]
                ending = Ending(each.id, search.weights, each.frame_seconds, True)
                results[index] = space.word_lattice(arrays, ending)
            for index in islice(waiting, 1):
                results[index] = attempt(
                    partial(streamed, search, lattice_beam, chunks=[short[index]]),
                    utterances[index],
                )
    return [results[index] for index in range(len(utterances))]
