"""Decoding audio and stored scores from files."""

from collections.abc import Iterator

from wfstlm.acoustic.inputs import Inputs, Utterance, UtteranceFinder
from wfstlm.decode.decoder import Decoder, any_setup_of, decode_utterances, decoder_for_model
from wfstlm.decode.group import OnError
from wfstlm.decode.settings import AcousticSettings
from wfstlm.decode.weight_choice import fitted_decoder
from wfstlm.graph.graph import Graph, as_graph, contents_of, graph_for_model
from wfstlm.io.streams import StrPath
from wfstlm.lattice.lattice import Lattice
from wfstlm.runtime.cluster import workers


def as_decoder(decoder: Decoder | Graph | StrPath, acoustic_model: str | None = None) -> Decoder:
    """Return a decoder whose kind of search suits the model."""
    if isinstance(decoder, Decoder):
        return decoder_for_model(decoder, acoustic_model)
    return Decoder(graph_for_model(as_graph(decoder), acoustic_model))


def find_utterances(
    decoder: Decoder, inputs: Inputs, acoustic: AcousticSettings
) -> Iterator[Utterance]:
    """List the utterances of `inputs`, each with a way to get its scores for the decoder."""
    finder = UtteranceFinder(
        contents_of(decoder.graph), acoustic.acoustic_model, acoustic.device,
        acoustic.frame_seconds, any_setup_of(decoder).settings.adapt_speaker, acoustic.precision,
        acoustic.channels, acoustic.language,
    )  # fmt: skip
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
    language: str | None = None,
) -> list[Lattice]:
    """Decode audio or stored scores to lattices.

    Args:
        decoder: A decoder, or a graph or its folder to decode with the default settings.
        inputs: Files or folders of audio or scores, or matrices of scores by id.
        acoustic_model: The Hugging Face model for audio. By default it is the one that gave the
            graph its tokens, or else wav2vec2-base-960h. A Sphinx graph has its own. A Whisper
            model works with any graph that is not static and has an n-gram of words.
        device: Where torch runs that model.
        frame_seconds: The frame length of stored scores; by default the graph's.
        jobs: The number of threads; by default one for each core.
        scheduler: The address of a Dask cluster, whose workers run the model and the search.
        on_error: It takes the error of each bad utterance, and the others are still decoded.
        choose_weight: Choose the LM weight from the first 20 minutes of speech, if no weights were
            given or tuned. That is the default for a graph, while a `Decoder` keeps its weights.
        precision: The acoustic model's: "int8", "float32", or "auto" for int8 where it can be had.
        channels: "mix" to decode the channels of a recording as one, "split" to decode each apart,
            or the number of one, counted from 1.
        language: For Whisper, the code of the speech's language. By default it is detected in each
            recording.

    Returns:
        A lattice for each utterance, which records the weights that it was decoded with.

    Raises:
        WfstlmError: If an utterance is bad and there is no `on_error`.

    Examples:
        >>> import numpy as np, wfstlm
        >>> lm = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(["AB BA", "BA AB"]), order=2)
        >>> graph = wfstlm.build_graph(lm, tokens=["<pad>", "|", "A", "B"])
        >>> scores = 10 * np.eye(4)[[2, 3, 1, 3, 2]]  # The best labels are A B | B A.
        >>> (lattice,) = wfstlm.decode_speech(graph, {"first": scores}, jobs=1)
        >>> lattice.id, wfstlm.best_path(lattice).text
        ('first', 'AB BA')
    """
    if choose_weight is None:
        choose_weight = not isinstance(decoder, Decoder)
    decoder = as_decoder(decoder, acoustic_model)
    decoder = decoder if choose_weight else decoder.with_weights(decoder.weights)
    acoustic = AcousticSettings(
        acoustic_model=acoustic_model, device=device, frame_seconds=frame_seconds,
        precision=precision, channels=channels, language=language,
    )  # fmt: skip
    utterances = find_utterances(decoder, inputs, acoustic)
    with workers(jobs, scheduler) as pool, fitted_decoder(decoder, utterances, pool) as fitted:
        return list(decode_utterances(fitted.decoder, fitted.utterances, True, pool, on_error))
