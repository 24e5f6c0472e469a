"""Decoding audio and stored scores from files."""

from collections.abc import Iterator

from wfstlm.acoustic.inputs import Inputs, Utterance, UtteranceFinder
from wfstlm.decode.choosing import fitted_decoder
from wfstlm.decode.decoder import Decoder, decode_utterances
from wfstlm.decode.group import OnError
from wfstlm.graph.graph import Graph, data_of
from wfstlm.io.streams import StrPath
from wfstlm.lattice.lattice import Lattice
from wfstlm.runtime.cluster import workers


def as_decoder(decoder: Decoder | Graph | StrPath) -> Decoder:
    return decoder if isinstance(decoder, Decoder) else Decoder(decoder)


def find_utterances(
    decoder: Decoder,
    inputs: Inputs,
    acoustic_model: str | None,
    device: str,
    frame_seconds: float | None,
    precision: str = "auto",
    channels: str = "mix",
) -> Iterator[Utterance]:
    graph, adapt = data_of(decoder.graph), decoder._options["adapt_speaker"]
    finder = UtteranceFinder(
        graph, acoustic_model, device, frame_seconds, adapt, precision, channels
    )
    return finder.find(inputs)


def decode_speech(
    decoder: Decoder | Graph | StrPath,
    inputs: Inputs,
    *,
    acoustic_model: str | None = None,
    device: str = "cpu",
    frame_seconds: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_error: OnError = None,
    choose_weight: bool | None = None,
    precision: str = "auto",
    channels: str = "mix",
) -> list[Lattice]:
    """Decode audio or stored scores to lattices, with a decoder or a graph's default one.

    Audio goes through `acoustic_model`: by default the Hugging Face model that gave the graph its
    tokens, or else wav2vec2-base-960h. A Sphinx graph has its own. `frame_seconds` is for stored
    scores. A bad utterance raises `WfstlmError`, unless `on_error` is there to take the error; then
    the others are still decoded.
    With `choose_weight`, and if no weights were given or tuned, the LM weight is chosen from the
    first 20 minutes of speech, and each lattice records it. That is the default for a graph, while
    a `Decoder` by default keeps its own weights.
    `precision` is the acoustic model's: "int8", "float32", or "auto" for int8 where it can be had.
    `channels` is "mix" to hear the channels of a recording as one, "split" to decode each apart,
    or the number of one, counted from 1.
    With `scheduler`, the acoustic model and the search run on the workers of that Dask cluster.
    """
    if choose_weight is None:
        choose_weight = not isinstance(decoder, Decoder)
    decoder = as_decoder(decoder)
    decoder = decoder if choose_weight else decoder.with_weights(decoder.weights)
    utterances = find_utterances(
        decoder, inputs, acoustic_model, device, frame_seconds, precision, channels
    )
    with workers(jobs, scheduler) as pool, fitted_decoder(decoder, utterances, pool) as fitted:
        return list(decode_utterances(fitted.decoder, fitted.utterances, True, pool, on_error))
