"""Decoding many utterances from files, on every core."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import TypeVar

from wfstlm.acoustic.inputs import Inputs, Utterance, UtteranceFinder
from wfstlm.decode.decoder import Decoder
from wfstlm.defaults import FRAME_SECONDS
from wfstlm.graph.graph import Graph, contents_of
from wfstlm.io.devices import torch_threads
from wfstlm.io.errors import WfstlmError
from wfstlm.io.progress import progress
from wfstlm.io.streams import StrPath
from wfstlm.io.threads import map_shards
from wfstlm.lattice.lattice import Lattice

Result = TypeVar("Result")
OnError = Callable[[WfstlmError], object] | None

_GROUP = 16  # Stored scores decode so fast that handing them to threads singly would show.


def as_decoder(decoder: Decoder | Graph | StrPath) -> Decoder:
    return decoder if isinstance(decoder, Decoder) else Decoder(decoder)


def find_utterances(
    decoder: Decoder, inputs: Inputs, acoustic_model: str | None, device: str, frame_seconds: float
) -> Iterator[Utterance]:
    graph = contents_of(decoder.graph)
    model = acoustic_model or graph.acoustic_model
    return UtteranceFinder(graph.lexicon.tokens, model, device, frame_seconds).find(inputs)


def map_utterances(
    work: Callable[[Utterance], Result],
    utterances: Iterable[Utterance],
    jobs: int | None,
    on_error: OnError,
) -> Iterator[Result]:
    """`work` on each utterance, in order. Faults go to `on_error`, or without it are raised."""

    def attempt(utterance: Utterance) -> Result | WfstlmError:
        try:
            return work(utterance)
        except WfstlmError as error:
            return WfstlmError(f"{utterance.where}: {error}")

    def groups(stack: ExitStack) -> Iterator[list[Utterance]]:
        group: list[Utterance] = []
        heard = False
        for utterance in utterances:
            if utterance.is_audio and not heard:  # Each job runs the model on one core.
                stack.enter_context(torch_threads(1))
                heard = True
            group.append(utterance)
            if utterance.is_audio or len(group) == _GROUP:
                yield group
                group = []
        yield group

    with ExitStack() as stack, progress("utterances") as advance:
        for results in map_shards(lambda group: list(map(attempt, group)), groups(stack), jobs):
            for result in results:
                if not isinstance(result, WfstlmError):
                    yield result
                elif on_error is None:
                    raise result
                else:
                    on_error(result)
            advance(len(results))


def decode_utterances(
    decoder: Decoder,
    utterances: Iterable[Utterance],
    lattices: bool,
    jobs: int | None,
    on_error: OnError,
) -> Iterator[Lattice]:
    """Without `lattices`, each result has only its best path."""

    def work(utterance: Utterance) -> Lattice:
        seconds = utterance.frame_seconds
        stream = decoder.stream(id=utterance.id, frame_seconds=seconds, lattice=lattices)
        for chunk in utterance.chunks():
            stream.feed(chunk)
        return stream.lattice()

    return map_utterances(work, utterances, jobs, on_error)


def decode_speech(
    decoder: Decoder | Graph | StrPath,
    inputs: Inputs,
    *,
    acoustic_model: str | None = None,
    device: str = "cpu",
    frame_seconds: float = FRAME_SECONDS,
    jobs: int | None = None,
    on_error: OnError = None,
) -> list[Lattice]:
    """Decode audio or stored scores to lattices, with a decoder or a graph's default one.

    Audio goes through `acoustic_model`: by default the Hugging Face model that gave the graph its
    tokens, or else wav2vec2-base-960h. `frame_seconds` is for stored scores. A bad utterance raises
    `WfstlmError`, unless `on_error` is there to take the error; then the others are still decoded.
    """
    decoder = as_decoder(decoder)
    utterances = find_utterances(decoder, inputs, acoustic_model, device, frame_seconds)
    return list(decode_utterances(decoder, utterances, True, jobs, on_error))
