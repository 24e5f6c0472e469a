"""The decoder."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial, reduce
from typing import TYPE_CHECKING, Any

from wfstlm import defaults
from wfstlm.acoustic.inputs import Utterance, frame_length
from wfstlm.acoustic.scores import as_array
from wfstlm.decode.adapting_lm import by_document, decode_document, decode_twice, on_topic
from wfstlm.decode.group import (
    AdaptedSearch,
    OnError,
    decode_group,
    group_results,
    in_groups,
    sound_results,
)
from wfstlm.decode.hmm_network import hmm_space
from wfstlm.decode.hotwords import HotwordList, hotword_boosts, written_hotwords
from wfstlm.decode.network import SearchSpace, ctc_space
from wfstlm.decode.pruning import default_beam, limit_wide_beam
from wfstlm.decode.resuming import resumed_groups
from wfstlm.decode.search import Search
from wfstlm.decode.stream import Stream
from wfstlm.graph.graph import Graph, as_graph, data_of, stored_weights, stored_written_forms
from wfstlm.graph.graph_data import GraphData
from wfstlm.graph.search_models import search_model
from wfstlm.hmm.folders import with_settings
from wfstlm.hmm.speaker import can_adapt
from wfstlm.io.journal import Journal
from wfstlm.io.streams import StrPath
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import best_path
from wfstlm.lattice.weights import Weights, applied_to, leaving_out, left_out
from wfstlm.lm.capabilities import ScalesByTopic
from wfstlm.lm.loading import Model
from wfstlm.runtime.cluster import Workers, workers
from wfstlm.runtime.errors import WfstlmError, require
from wfstlm.text.documents import Documents, read_documents
from wfstlm.text.transcripts import Transcript

if TYPE_CHECKING:
    from wfstlm.text.spoken import WrittenForms

_STATE_SHARE = 1 / 6  # Of the beam, among the tokens in one state of an HMM graph.


def _usual_search(graph: GraphData) -> dict[str, float]:
    if graph.hmm is None:
        return defaults.CTC_SEARCH
    return defaults.KALDI_SEARCH if graph.hmm.front_end is None else defaults.SPHINX_SEARCH


class Decoder:
    """Beam search over a graph. Threads may share one, and it can be pickled.

    `lm` replaces the graph's n-gram. Hypotheses that cost `beam` more than the best are dropped,
    and all but the `max_active` best; lattices keep the paths within `lattice_beam`. Each of the
    `hotwords` gains its own boost, or `hotword_boost`, in log score. With `closed_vocabulary`,
    no word outside the n-gram and the hotwords is spelled. `acoustic_scale` multiplies an HMM
    model's log-likelihoods. What is None takes the value that suits the kind of graph.
    With `adapt_speaker`, the features of each recording are fitted to a Sphinx model. With
    `verbatim`, a repeated word such as "the the" is always written twice.

    Without `weights`, the decoder takes those that were tuned for the graph, or else the defaults.
    So it does for the keys that a file of weights leaves out.
    `decode_speech` with `choose_weight` replaces a default LM weight by one that suits the speech.

    In a batch or a file, an LSA model takes its topic from the earlier utterances of each document,
    as `documents` names it. A biasing model has each of them decoded twice.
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
        self._graph = as_graph(graph)
        contents = data_of(self._graph)
        usual = _usual_search(contents)
        require(contents.hmm or acoustic_scale is None, "--acoustic-scale is for HMM graphs")
        require(
            lm is None or contents.lm is not None,
            "a static graph has its language model built in; build it without --static to use --lm",
        )
        require(beam is None or beam >= 1e-3, f"the beam must be above 0, not {beam}")
        require(
            max_active is None or max_active >= 1, f"max_active must be 1 or more, not {max_active}"
        )
        require(lattice_beam >= 0, f"the lattice beam must be 0 or more, not {lattice_beam}")
        ngram, self._model = (None, contents.model) if lm is None else search_model(lm)
        phrases = written_hotwords(hotwords, hotword_boost, contents.lexicon)
        forms = stored_written_forms(self._graph) if phrases else None
        language = None if forms is None else forms.language
        boosts = hotword_boosts(phrases, hotword_boost, contents.lexicon, language)
        self._options: dict[str, Any] = {
            "lm": ngram and (self._model or ngram),
            "documents": read_documents(documents),
            "beam": beam,
            "max_active": max_active and min(max_active, 1 << 40),
            "lattice_beam": lattice_beam,
            "hotwords": phrases,
            "closed_vocabulary": closed_vocabulary,
            "acoustic_scale": acoustic_scale,
            "adapt_speaker": adapt_speaker,
            "verbatim": verbatim,
        }
        if contents.hmm is None:
            space = ctc_space(contents, ngram or contents.lm, boosts, closed_vocabulary, verbatim)
        else:
            model = with_settings(contents.hmm, acoustic_scale=acoustic_scale)
            space = hmm_space(contents, model, ngram or contents.lm, boosts)
        own, stored = Weights(usual["lm_weight"]), None
        if (weights is None or left_out(weights)) and lm is None:
            stored = stored_weights(self._graph)
        sources = [each for each in (stored and Weights.load(stored), weights) if each]
        self._has_weights = any("lm_weight" not in left_out(each) for each in sources)
        self._search = self._weighted(space, reduce(applied_to, sources, own))

    def _beam(self, weights: Weights) -> float:
        contents = data_of(self._graph)
        if self._options["beam"] is not None:
            return float(self._options["beam"])
        if contents.adaptive:
            return default_beam(weights.lm_weight)
        return _usual_search(contents)["beam"]

    def _weighted(self, space: SearchSpace, weights: Weights) -> Search:
        require(weights.lm_weight >= 0, f"the LM weight must be 0 or more, not {weights.lm_weight}")
        require(not weights.model_weights, "weights with model_weights are for rescoring")
        network = space.network
        settings = network.settings.copy()
        beam = self._beam(weights)
        contents, most = data_of(self._graph), self._options["max_active"]
        usual = _usual_search(contents)
        settings["beam"], settings["max_active"] = beam, most or usual["max_active"]
        settings["state_beam"] = beam * _STATE_SHARE
        # A hotword or a closed vocabulary may need a path that the scores make very unlikely.
        is_free = settings["open_vocabulary"][0] and not self._options["hotwords"]
        if contents.adaptive and is_free:
            limit_wide_beam(settings, beam, weights.lm_weight)
        settings["foresight"] = usual["foresight"]
        settings["lm_weight"], settings["word_bonus"] = weights.lm_weight, weights.word_bonus
        settings["unknown_cost"] += weights.unknown_penalty
        network = network._replace(settings=settings)
        if not most and self._options["adapt_speaker"] and contents.hmm and can_adapt(contents.hmm):
            fewer = int(defaults.ADAPTED_SEARCH["max_active"])
            return AdaptedSearch(space, network, weights, audio_max_active=fewer)
        return Search(space, network, weights)

    @property
    def graph(self) -> Graph:
        return self._graph

    @property
    def weights(self) -> Weights:
        return self._search.weights

    @property
    def written_forms(self) -> "WrittenForms":
        """What writes transcripts as the graph's text and the hotwords are written.

        A graph that was not built from raw prose has only the rules of English.
        """
        from wfstlm.text.spoken import WrittenForms

        forms = stored_written_forms(self._graph) or WrittenForms()
        return forms.with_phrases(self._options["hotwords"])

    def with_weights(self, weights: Weights) -> "Decoder":
        """A decoder that differs only in its weights, at next to no cost."""
        other = object.__new__(Decoder)
        search = self._weighted(self._search.space, applied_to(self.weights, weights))
        vars(other).update(vars(self), _search=search, _has_weights=True)
        return other

    def stream(
        self, *, id: str = "utterance", frame_seconds: float | None = None, lattice: bool = True
    ) -> Stream:
        """Start an utterance. Without `lattice` it keeps no alternatives, which is faster."""
        seconds = frame_length(data_of(self._graph), frame_seconds)
        search, model = self._search, self._model
        search = (
            on_topic(search, model, model.start()) if isinstance(model, ScalesByTopic) else search
        )
        return Stream(search, id, seconds, self._options["lattice_beam"] if lattice else 0)

    def decode(
        self,
        scores: Any,
        *,
        id: str = "utterance",
        frame_seconds: float | None = None,
        confidences: bool = False,
    ) -> Transcript:
        """The best path for frames x tokens of CTC scores, or an HMM's likelihoods or features."""
        return self._fed(scores, id, frame_seconds, confidences).finish(confidences=confidences)

    def lattice(
        self, scores: Any, *, id: str = "utterance", frame_seconds: float | None = None
    ) -> Lattice:
        """The lattice for the same."""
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
        """Decode a list of matrices or a padded batch x frames x tokens array. Ids count from 0."""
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
        weights = self.weights if self._has_weights else leaving_out(self.weights, ["lm_weight"])
        return partial(Decoder, weights=weights, **self._options), (self._graph,)


def decode_utterances(
    decoder: Decoder,
    utterances: Iterable[Utterance],
    lattices: bool,
    pool: Workers,
    on_error: OnError,
    journal: Journal | None = None,
) -> Iterator[Lattice]:
    """Without `lattices`, each result has only its best path. `journal` keeps finished groups."""
    lattice_beam = float(decoder._options["lattice_beam"] if lattices else 0)
    follows = isinstance(decoder._model, ScalesByTopic)
    groups = (
        by_document(utterances, decoder._options["documents"]) if follows else in_groups(utterances)
    )
    search = partial(group_results, partial(_decode_group, decoder, lattice_beam), pool)
    done = resumed_groups(search, groups, decoder.weights, journal) if journal else search(groups)
    return sound_results(done, on_error)


def _decode_group(
    decoder: Decoder, lattice_beam: float, group: list[Utterance]
) -> list[Lattice | WfstlmError]:
    """A decoder pickles, and its search does not."""
    search, model = decoder._search, decoder._model
    if model is None:
        return decode_group(search, lattice_beam, group)
    if isinstance(model, ScalesByTopic):
        return decode_document(model, search, lattice_beam, group)
    return decode_twice(model, search, lattice_beam, decoder._options["lattice_beam"], group)
