"""Opening the models of both passes, tuning the second, and the public function for both."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from wfstlm.acoustic.inputs import Inputs, Utterance
from wfstlm.decode.batch import find_utterances
from wfstlm.decode.decoder import Decoder, any_setup_of, arguments_of
from wfstlm.decode.group import OnError
from wfstlm.decode.settings import AcousticSettings, SearchSettings
from wfstlm.decode.weight_choice import fitted_decoder
from wfstlm.graph.graph import (
    Graph,
    as_graph,
    contents_of,
    graph_for_model,
    stored_long_span,
    stored_written_forms,
)
from wfstlm.graph.graph_data import GraphData
from wfstlm.io.journal import Journal
from wfstlm.io.streams import StrPath
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.weights import Weights
from wfstlm.lm.loading import load
from wfstlm.lm.sampler import on_device
from wfstlm.models.recording.ngrams import given_component
from wfstlm.pipelines.long_span import adaptable_ngram, read_long_span, read_text_models
from wfstlm.pipelines.recording_rescoring import Run, SecondPass
from wfstlm.pipelines.second_pass import score_recordings
from wfstlm.rescore.references import References
from wfstlm.rescore.scored import Scored, ids_in
from wfstlm.rescore.second_pass_weights import tuned_factors, weighed
from wfstlm.runtime.cluster import Workers, workers
from wfstlm.runtime.errors import WfstlmError, log, require, some
from wfstlm.text.corpus import Corpus, Text
from wfstlm.text.documents import read_documents
from wfstlm.text.transcripts import Transcripts
from wfstlm.text.vocabulary import SPECIAL, Vocabulary

_MOST_NEW_WORDS = 2000


@dataclass(frozen=True, eq=False)
class TwoPasses:
    """The decoder of the first pass, and the models of the second."""

    decoder: Decoder
    models: SecondPass

    def scored(
        self,
        decoder: Decoder,
        utterances: Iterable[Utterance],
        pool: Workers,
        on_error: OnError,
        journal: Journal | None = None,
    ) -> Iterator[Scored]:
        """Run both passes. `decoder` is the first pass's, with the weights that were chosen."""
        return score_recordings(decoder, self.models, utterances, Run(pool, on_error, journal))

    def tuned(
        self,
        decoder: Decoder,
        utterances: Iterable[Utterance],
        references: Transcripts,
        pool: Workers,
        on_error: OnError,
        journal: Journal | None = None,
    ) -> tuple[Weights, Iterator[Scored]]:
        """Return the decoder's weights with tuned ones for the second pass, and its results."""
        weights = replace(decoder.weights, model_settings=())
        decoder = decoder.with_weights(weights)
        scored = list(self.scored(decoder, utterances, pool, on_error, journal))
        start = self.models.factors(weights)
        found = tuned_factors(scored, References(references), start)
        return replace(weights, model_settings=(found,)), iter(scored)

    def lattices(self, scored: Iterable[Scored], weights: Weights) -> Iterator[Lattice]:
        """Combine the costs with the second pass's weights, which `weights` may hold."""
        factors = self.models.factors(weights)
        return (weighed(each, factors) for each in scored)


def _new_words(documents: Corpus, vocabulary: Vocabulary, graph: Graph) -> list[str]:
    """Return the documents' words that the n-gram lacks and that the graph can say."""
    words, data = documents.vocabulary.words[len(SPECIAL) :], contents_of(graph)
    new = [word for word, at in zip(words, ids_in(words, vocabulary), strict=True) if at < 0]
    if isinstance(data, GraphData):
        if lost := [word for word in new if not data.lexicon.pronounce(word)]:
            log.warning(
                "the graph cannot say %d of the documents' words: %s", len(lost), some(lost)
            )
        new = list(filter(data.lexicon.pronounce, new))
    require(
        len(new) <= _MOST_NEW_WORDS,
        f"the documents have {len(new):,} words that the graph lacks, and {_MOST_NEW_WORDS:,} is "
        "the most; add so much text to the graph's own, and build it again",
    )
    return new


def open_two_passes(
    stored: Graph,
    searched: Graph,
    weights: Weights | None,
    search: SearchSettings,
    adapt_to: Text | None,
    neural: bool,
    device: str,
) -> TwoPasses:
    """Open all models. `searched` is `stored`, or the graph that it gives for a Whisper model."""
    ngram, given = adaptable_ngram(searched), None
    search = replace(search, documents=read_documents(search.documents))
    decoder = Decoder(searched, weights=weights, **vars(search))
    if adapt_to:
        from wfstlm.text.spoken import read_spoken  # Its rules are slow to import.

        forms = stored_written_forms(stored)
        language = None if forms is None else forms.language
        text = read_spoken(adapt_to, language=language, jobs=1).readings[0]
        given = given_component(text, ngram.vocabulary)
        if new := _new_words(text, ngram.vocabulary, searched):
            # The usual boost comes from the search, and a user's own hotwords outrank these.
            plain = Decoder(searched, **vars(replace(search, hotwords=new)))
            hotwords = any_setup_of(plain).phrases | any_setup_of(decoder).phrases
            decoder = Decoder(searched, weights=weights, **vars(replace(search, hotwords=hotwords)))
    passages = teacher = classes = lsa = None
    if path := stored_long_span(stored):
        passages, file = read_long_span(path)
        if isinstance(contents_of(searched), GraphData):  # They cannot read written words.
            classes, lsa = read_text_models(path, passages.text)
        if neural and file is not None:
            try:
                teacher = load(file)
            except WfstlmError as error:
                raise WfstlmError(f"{error}; --no-neural decodes without the teacher") from None
            teacher = teacher if device == "cpu" else on_device(teacher, "auto", device)
    models = SecondPass(ngram, passages, given, classes, lsa, teacher, search.documents)
    models.factors(decoder.weights)  # Wrong weights show before any long work.
    return TwoPasses(decoder, models)


def decode_two_passes(
    decoder: Decoder | Graph | StrPath,
    inputs: Inputs,
    *,
    adapt_to: Text | None = None,
    neural: bool = True,
    acoustic_model: str | None = None,
    device: str = "cpu",
    jobs: int | None = None,
    scheduler: str | None = None,
    on_error: OnError = None,
) -> list[Lattice]:
    """Decode, adapt the n-gram to each recording, decode again, and rescore with the teacher.

    A graph with no long-span part is adapted only to the first pass and to `adapt_to`.

    Args:
        decoder: A graph or its folder, or a decoder with no `lm` of its own. Its `documents` say
            which utterances are one recording. If no LM weight was given or tuned, one is chosen
            from the speech.
        inputs: Audio or stored scores, as for `decode_speech`.
        adapt_to: Documents about the recordings, such as their slides. Their new words become
            hotwords.
        neural: Rescore with the teacher of the graph's long-span part, if it has one.
        acoustic_model: The Hugging Face model for audio, as for `decode_speech`.
        device: Where torch runs that model and the teacher.
        jobs: The number of threads; by default one for each core.
        scheduler: The address of a Dask cluster, whose workers run the models and the searches.
        on_error: It takes the error of each bad utterance, and the others are still decoded.

    Returns:
        The second pass's lattice for each utterance, in the order of `inputs`.
    """
    if isinstance(decoder, Decoder):
        stored, (search, weights) = decoder.graph, arguments_of(decoder)
    else:
        stored, search, weights = as_graph(decoder), SearchSettings(), None
    require(search.lm is None, "a second pass adapts the graph's own n-gram; give no lm")
    searched = graph_for_model(stored, acoustic_model)
    passes = open_two_passes(stored, searched, weights, search, adapt_to, neural, device)
    acoustic = AcousticSettings(acoustic_model=acoustic_model, device=device)
    utterances = find_utterances(passes.decoder, inputs, acoustic)
    with workers(jobs, scheduler) as pool, fitted_decoder(passes.decoder, utterances, pool) as fit:
        scored = passes.scored(fit.decoder, fit.utterances, pool, on_error)
        return list(passes.lattices(scored, fit.decoder.weights))
