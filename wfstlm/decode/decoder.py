"""The decoder."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import TYPE_CHECKING, Any

from wfstlm import defaults
from wfstlm.acoustic.inputs import Utterance, frame_length
from wfstlm.acoustic.scores import as_array
from wfstlm.decode.adapting_lm import by_document, decode_document, decode_twice, on_topic
from wfstlm.decode.ctc.space import ctc_space
from wfstlm.decode.group import (
    OnError,
    decode_group,
    group_results,
    in_groups,
    successful_results,
)
from wfstlm.decode.hmm.space import hmm_space
from wfstlm.decode.hotwords import HotwordList, hotword_boosts, written_hotwords
from wfstlm.decode.resuming import resumed_groups
from wfstlm.decode.search import Search, weighted_search
from wfstlm.decode.search_space import SearchSpace
from wfstlm.decode.settings import SearchSettings
from wfstlm.decode.stream import Stream
from wfstlm.graph.graph import (
    Graph,
    as_graph,
    data_of,
    stored_weights,
    stored_written_forms,
    word_table,
)
from wfstlm.graph.search_models import search_model
from wfstlm.io.journal import Journal
from wfstlm.io.streams import StrPath
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import best_path
from wfstlm.lattice.weights import Weights, applied_to, leaving_out, left_out
from wfstlm.lm.capabilities import ScalesByTopic
from wfstlm.lm.loading import Model
from wfstlm.lm.protocol import LanguageModel
from wfstlm.runtime.cluster import Workers, workers
from wfstlm.runtime.errors import WfstlmError, require
from wfstlm.text.documents import Documents, read_documents
from wfstlm.text.transcripts import Transcript

if TYPE_CHECKING:
    from wfstlm.text.spoken import WrittenForms


@dataclass(frozen=True, eq=False)
class DecoderSetup:
    """What a decoder has made of its arguments."""

    settings: SearchSettings  # Its files have been read, so that it can go to another machine.
    phrases: dict[str, float]  # The hotwords as they were written, with their boosts.
    model: LanguageModel | None  # It is set if the LM adapts to each utterance.
    search: Search
    has_lm_weight: bool  # The LM weight was given or tuned, and is not a default.


class Decoder:
    """Beam search over a graph. Threads may share one, and it can be pickled.

    A setting that is None takes the value that suits the kind of graph.

    Args:
        graph: A graph, or its folder.
        lm: A model that replaces the graph's n-gram. In a batch or a file, an LSA model takes its
            topic from the earlier utterances of each document. A biasing model has each utterance
            decoded twice.
        weights: By default those that were tuned for the graph, or else the usual ones. The same
            holds for the keys that a file of weights leaves out. `decode_speech` with
            `choose_weight` replaces a default LM weight by one that suits the speech.
        beam: Hypotheses that cost this much more than the best are dropped.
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
        hotword_boost: float = defaults.HOTWORD_BOOST,
        closed_vocabulary: bool = False,
        acoustic_scale: float | None = None,
        documents: Documents = None,
        adapt_speaker: bool = True,
        verbatim: bool = False,
    ) -> None:
        settings = SearchSettings(
            lm=lm, beam=beam, max_active=max_active, lattice_beam=lattice_beam, hotwords=hotwords,
            hotword_boost=hotword_boost, closed_vocabulary=closed_vocabulary, verbatim=verbatim,
            acoustic_scale=acoustic_scale, documents=documents, adapt_speaker=adapt_speaker,
        )  # fmt: skip
        self._graph = as_graph(graph)
        self._setup = _set_up(self._graph, settings, weights)

    @property
    def graph(self) -> Graph:
        """The graph that is searched."""
        return self._graph

    @property
    def weights(self) -> Weights:
        """The weights that the search uses."""
        return self._setup.search.weights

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
        setup, weights = self._setup, applied_to(self.weights, weights)
        search = weighted_search(setup.search.space, setup.settings, weights)
        vars(other).update(vars(self), _setup=replace(setup, search=search, has_lm_weight=True))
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
        search, model = self._setup.search, self._setup.model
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


def setup_of(decoder: Decoder) -> DecoderSetup:
    """Return the parts of a decoder that other modules need, and that are not public."""
    return decoder._setup  # noqa: SLF001


def beam_of(decoder: Decoder) -> float:
    """Return the beam that the decoder searches with."""
    setup = setup_of(decoder)
    return setup.search.space.beam(setup.settings, decoder.weights)


def _set_up(graph: Graph, settings: SearchSettings, weights: Weights | None) -> DecoderSetup:
    """Read the files that `settings` names, build the search space, and settle the weights."""
    data, lm, boost = data_of(graph), settings.lm, settings.hotword_boost
    require(data.hmm or settings.acoustic_scale is None, "--acoustic-scale is for HMM graphs")
    require(
        lm is None or data.lm is not None,
        "a static graph has its language model built in; build it without --static to use --lm",
    )
    ngram, model = (None, data.model) if lm is None else search_model(lm)
    phrases = written_hotwords(settings.hotwords, boost, data.lexicon)
    forms = stored_written_forms(graph) if phrases else None
    boosts = hotword_boosts(phrases, boost, data.lexicon, None if forms is None else forms.language)
    documents = read_documents(settings.documents)
    loaded = ngram and (model or ngram)
    settings = replace(settings, lm=loaded, hotwords=phrases, documents=documents)
    space: SearchSpace
    if data.hmm is None:
        space = ctc_space(data, ngram or data.lm, boosts, settings)
    else:
        space = hmm_space(data, data.hmm, ngram or data.lm, boosts, settings, word_table(graph))
    stored = None
    if (weights is None or left_out(weights)) and lm is None:
        stored = stored_weights(graph)
    sources = [each for each in (stored and Weights.load(stored), weights) if each]
    has_lm_weight = any("lm_weight" not in left_out(each) for each in sources)
    weights = reduce(applied_to, sources, Weights(space.usual["lm_weight"]))
    search = weighted_search(space, settings, weights)
    return DecoderSetup(settings, phrases, model, search, has_lm_weight)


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
    settings, model = setup_of(decoder).settings, setup_of(decoder).model
    lattice_beam = float(settings.lattice_beam if lattices else 0)
    has_topic = isinstance(model, ScalesByTopic)
    groups = by_document(utterances, settings.documents) if has_topic else in_groups(utterances)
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
