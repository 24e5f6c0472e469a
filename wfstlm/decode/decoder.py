"""The decoder."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial, reduce
from typing import TYPE_CHECKING, Any

from wfstlm import defaults
from wfstlm.acoustic.inputs import Utterance, frame_length
from wfstlm.acoustic.scores import as_array
from wfstlm.decode.adapting_lm import by_document, decode_document, decode_twice, on_topic
from wfstlm.decode.attention.setup import AttentionSetup, attention_setup
from wfstlm.decode.frame_setup import FrameSetup, frame_setup
from wfstlm.decode.group import (
    OnError,
    decode_group,
    group_results,
    in_groups,
    successful_results,
)
from wfstlm.decode.hotwords import HotwordList
from wfstlm.decode.resuming import resumed_groups
from wfstlm.decode.settings import SearchSettings
from wfstlm.decode.stream import Stream
from wfstlm.graph.graph import (
    Graph,
    as_graph,
    contents_of,
    data_of,
    graph_for_model,
    stored_weights,
    stored_written_forms,
)
from wfstlm.graph.whisper_graph import ONLY_AUDIO, WhisperData
from wfstlm.io.journal import Journal
from wfstlm.io.streams import StrPath
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import best_path
from wfstlm.lattice.weights import Weights, applied_to, leaving_out, left_out
from wfstlm.lm.capabilities import ScalesByTopic
from wfstlm.lm.loading import Model
from wfstlm.runtime.cluster import Workers, workers
from wfstlm.runtime.errors import WfstlmError, require
from wfstlm.text.documents import Documents
from wfstlm.text.transcripts import Transcript

if TYPE_CHECKING:
    from wfstlm.text.spoken import WrittenForms


class Decoder:
    """Beam search over a graph. Threads may share one, and it can be pickled.

    A setting that is None takes the value that suits the kind of graph. A decoder for Whisper
    takes no scores: give it and the recordings to `decode_speech`.

    Args:
        graph: A graph, or its folder.
        lm: A model that replaces the graph's n-gram. In a batch or a file, an LSA model takes its
            topic from the earlier utterances of each document. A biasing model has each utterance
            decoded twice.
        weights: By default those that were tuned for the graph, or else the usual ones. The same
            holds for the keys that a file of weights leaves out. `decode_speech` with
            `choose_weight` replaces a default LM weight by one that suits the speech.
        beam: Hypotheses that cost this much more than the best are dropped. For Whisper it is the
            number of hypotheses.
        max_active: At most this many hypotheses are kept in each frame.
        lattice_beam: Lattices keep the paths that cost at most this more than the best.
        hotwords: Phrases to favour: a file, a list, or a mapping from each phrase to its boost.
        hotword_boost: The log score that a phrase without a boost of its own gains.
        closed_vocabulary: Spell no word outside the n-gram and the hotwords.
        acoustic_scale: The factor for an HMM model's log-likelihoods.
        documents: The document of each utterance id, for an LSA model; by default the id's prefix.
        adapt_speaker: Fit the features of each recording to a Sphinx model.
        verbatim: Always write a repeated word, such as "the the", twice.

    Examples:
        >>> import numpy as np, wfstlm
        >>> lm = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(["AB BA", "BA AB"]), order=2)
        >>> graph = wfstlm.build_graph(lm, tokens=["<pad>", "|", "A", "B"])
        >>> scores = 10 * np.eye(4)[[2, 3, 1, 3, 2]]  # The best labels are A B | B A.
        >>> wfstlm.Decoder(graph, beam=12).decode(scores).text
        'AB BA'
    """

    def __init__(
        self,
        graph: Graph | StrPath,
        *,
        lm: Model | None = None,
        weights: Weights | None = None,
        beam: float | None = None,
        max_active: int | None = None,
        lattice_beam: float = defaults.LATTICE_BEAM,
        hotwords: HotwordList | None = None,
        hotword_boost: float | None = None,
        closed_vocabulary: bool = False,
        acoustic_scale: float | None = None,
        documents: Documents = None,
        adapt_speaker: bool = True,
        verbatim: bool = False,
    ) -> None:
        hotwords = list(hotwords) if isinstance(hotwords, Iterator) else hotwords
        settings = SearchSettings(
            lm=lm, beam=beam, max_active=max_active, lattice_beam=lattice_beam, hotwords=hotwords,
            hotword_boost=hotword_boost, closed_vocabulary=closed_vocabulary, verbatim=verbatim,
            acoustic_scale=acoustic_scale, documents=documents, adapt_speaker=adapt_speaker,
        )  # fmt: skip
        self._graph, self._arguments = as_graph(graph), (settings, weights)
        self._setup = _set_up(self._graph, settings, weights)

    @property
    def graph(self) -> Graph:
        """The graph that is searched."""
        return self._graph

    @property
    def weights(self) -> Weights:
        """The weights that the search uses."""
        return self._setup.weights

    @property
    def written_forms(self) -> "WrittenForms":
        """The rules that write transcripts as the graph's text and the hotwords are written.

        A graph that was not built from raw prose has only the rules of English.
        """
        from wfstlm.text.spoken import WrittenForms

        forms = stored_written_forms(self._graph) or WrittenForms()
        return forms.with_phrases(self._setup.phrases)

    def with_weights(self, weights: Weights) -> "Decoder":
        """Make a decoder that differs only in its weights, at next to no cost.

        Args:
            weights: The new weights. Keys that a file of weights leaves out stay as they are.

        Returns:
            A decoder that shares this one's arrays.
        """
        other = object.__new__(Decoder)
        weights = applied_to(self.weights, weights)
        arguments = self._arguments[0], weights
        vars(other).update(
            vars(self), _setup=self._setup.with_weights(weights), _arguments=arguments
        )
        return other

    def stream(
        self, *, id: str = "utterance", frame_seconds: float | None = None, lattice: bool = True
    ) -> Stream:
        """Start an utterance whose scores come a chunk at a time.

        Args:
            id: The id of the utterance.
            frame_seconds: The length of a frame; by default the graph's.
            lattice: Keep alternatives to the best path. The search is faster without them.

        Returns:
            The stream to feed the scores to.
        """
        seconds = frame_length(data_of(self._graph), frame_seconds)
        search, model = setup_of(self).search, setup_of(self).model
        search = (
            on_topic(search, model, model.start()) if isinstance(model, ScalesByTopic) else search
        )
        return Stream(search, id, seconds, self._setup.settings.lattice_beam if lattice else 0)

    def decode(
        self,
        scores: Any,
        *,
        id: str = "utterance",
        frame_seconds: float | None = None,
        confidences: bool = False,
    ) -> Transcript:
        """Find the best path of one utterance.

        Args:
            scores: A matrix with a row for each frame: a CTC model's logits, log-probabilities or
                probabilities, or an HMM's log-likelihoods or features.
            id: The id of the utterance.
            frame_seconds: The length of a frame; by default the graph's.
            confidences: Give each word its posterior probability in the lattice.

        Returns:
            The words with their times.
        """
        return self._fed(scores, id, frame_seconds, confidences).finish(confidences=confidences)

    def lattice(
        self, scores: Any, *, id: str = "utterance", frame_seconds: float | None = None
    ) -> Lattice:
        """Find the lattice of one utterance.

        Args:
            scores: A matrix with a row for each frame, as for `decode`.
            id: The id of the utterance.
            frame_seconds: The length of a frame; by default the graph's.

        Returns:
            The paths within the lattice beam of the best.
        """
        return self._fed(scores, id, frame_seconds, True).lattice()

    def decode_batch(
        self,
        scores: Any,
        lengths: Sequence[int] | None = None,
        *,
        frame_seconds: float | None = None,
        confidences: bool = False,
        jobs: int | None = None,
    ) -> list[Transcript]:
        """Find the best paths of several utterances.

        Args:
            scores: A list of matrices as for `decode`, or a padded array of them.
            lengths: The number of frames in each utterance; by default all of its rows.
            frame_seconds: The length of a frame; by default the graph's.
            confidences: Give each word its posterior probability in the lattice.
            jobs: The number of threads; by default one for each core.

        Returns:
            A transcript for each utterance, with ids that count from 0.
        """
        items = [as_array(item) for item in scores]
        frames = [len(item) for item in items] if lengths is None else as_array(lengths).tolist()
        require(len(frames) == len(items), f"{len(items)} utterances need as many lengths")
        frame_seconds = frame_length(data_of(self._graph), frame_seconds)
        utterances = []
        for index, (item, length) in enumerate(zip(items, frames, strict=True)):
            fits = isinstance(length, int) and 0 <= length <= len(item)
            require(fits, f"{index}: a length of {length} does not fit {len(item)} frames")
            utterances.append(
                Utterance(str(index), str(index), [item[:length]].copy, frame_seconds)
            )
        with workers(jobs, None) as pool:
            lattices = decode_utterances(self, utterances, confidences, pool, None)
            return [best_path(lattice, confidences=confidences) for lattice in lattices]

    def _fed(self, scores: Any, name: str, frame_seconds: float | None, lattice: bool) -> Stream:
        stream = self.stream(id=name, frame_seconds=frame_seconds, lattice=lattice)
        try:
            stream.feed(scores)
        except WfstlmError as error:
            raise WfstlmError(f"{name}: {error}") from None
        return stream

    def __reduce__(self) -> tuple[Any, ...]:
        setup, weights = self._setup, self.weights
        weights = weights if setup.has_lm_weight else leaving_out(weights, ["lm_weight"])
        return partial(Decoder, weights=weights, **vars(setup.settings)), (self._graph,)


def any_setup_of(decoder: Decoder) -> FrameSetup | AttentionSetup:
    """Return the parts of a decoder that other modules need, and that are not public."""
    return decoder._setup  # noqa: SLF001


def setup_of(decoder: Decoder) -> FrameSetup:
    """Return those parts, for a job that needs a frame-synchronous search."""
    if isinstance(setup := any_setup_of(decoder), AttentionSetup):
        raise WfstlmError(ONLY_AUDIO)
    return setup


def arguments_of(decoder: Decoder) -> tuple[SearchSettings, Weights | None]:
    """Return what the decoder was made with, besides its graph."""
    return decoder._arguments  # noqa: SLF001


def beam_of(decoder: Decoder) -> float:
    """Return the beam that the decoder searches with."""
    return any_setup_of(decoder).beam


def decoder_for_model(decoder: Decoder, acoustic_model: str | None) -> Decoder:
    """Return the decoder, or one with the same arguments if the model needs another search."""
    if (graph := graph_for_model(decoder.graph, acoustic_model)) is decoder.graph:
        return decoder
    settings, weights = arguments_of(decoder)
    return Decoder(graph, weights=weights, **vars(settings))


def _set_up(
    graph: Graph, settings: SearchSettings, weights: Weights | None
) -> FrameSetup | AttentionSetup:
    """Build the search that suits the graph, and settle the weights."""
    setup: FrameSetup | AttentionSetup
    if isinstance(data := contents_of(graph), WhisperData):
        setup = attention_setup(data, settings)
    else:
        setup = frame_setup(graph, settings)
    stored = None
    if (weights is None or left_out(weights)) and settings.lm is None:
        stored = stored_weights(graph)
    sources = [each for each in (stored and Weights.load(stored), weights) if each]
    has_lm_weight = any("lm_weight" not in left_out(each) for each in sources)
    return setup.with_weights(reduce(applied_to, sources, setup.weights), has_lm_weight)


def decode_utterances(
    decoder: Decoder,
    utterances: Iterable[Utterance],
    lattices: bool,
    pool: Workers,
    on_error: OnError,
    journal: Journal | None = None,
) -> Iterator[Lattice]:
    """Yield the lattice of each utterance, in order, or by document if the LM has a topic.

    Without `lattices`, each result has only its best path. `journal` keeps finished groups.
    """
    setup = any_setup_of(decoder)
    lattice_beam = float(setup.settings.lattice_beam if lattices else 0)
    groups: Iterable[list[Utterance]]
    if isinstance(setup, AttentionSetup):
        from wfstlm.decode.attention.recordings import recording_results  # Others never need it.

        groups = ([utterance] for utterance in utterances)
        search = partial(recording_results, setup, lattice_beam, pool)
    else:
        has_topic, documents = isinstance(setup.model, ScalesByTopic), setup.settings.documents
        groups = by_document(utterances, documents) if has_topic else in_groups(utterances)
        search = partial(group_results, partial(_decode_group, decoder, lattice_beam), pool)
    done = resumed_groups(search, groups, decoder.weights, journal) if journal else search(groups)
    return successful_results(done, on_error)


def _decode_group(
    decoder: Decoder, lattice_beam: float, group: list[Utterance]
) -> list[Lattice | WfstlmError]:
    """Decode one group. This takes the decoder because that can be pickled, unlike its search."""
    setup = setup_of(decoder)
    search, model = setup.search, setup.model
    if model is None:
        return decode_group(search, lattice_beam, group)
    if isinstance(model, ScalesByTopic):
        return decode_document(model, search, lattice_beam, group)
    return decode_twice(model, search, lattice_beam, setup.settings.lattice_beam, group)
