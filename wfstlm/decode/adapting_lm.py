"""Searches whose language model changes from one utterance to the next."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from wfstlm.acoustic.inputs import Utterance
from wfstlm.decode.group import attempt, streamed
from wfstlm.decode.search import Search
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import best_words, nbest
from wfstlm.lm.capabilities import MixesSecondNgram, ScalesByTopic
from wfstlm.lm.protocol import LanguageModel, States
from wfstlm.ngram.model import trie_of
from wfstlm.runtime.errors import WfstlmError
from wfstlm.text.documents import Documents, document_namer
from wfstlm.text.vocabulary import in_case_of


def by_document(utterances: Iterable[Utterance], documents: Documents) -> Iterable[list[Utterance]]:
    """In the order in which the documents first come up."""
    document_of, groups = document_namer(documents), dict[str, list[Utterance]]()
    for utterance in utterances:
        groups.setdefault(document_of(utterance.id), []).append(utterance)
    return groups.values()


def on_topic(search: Search, model: ScalesByTopic, state: States) -> Search:
    settings = search.network.settings.copy()
    settings["linear_topic"] = model.linear_topic
    network = search.network._replace(
        settings=settings,
        word_vectors=model.word_vectors,
        topic=model.topic_vector(state),
        topic_cost=np.full(len(model.word_vectors), np.nan, np.float32),
    )
    return replace(search, network=network)


def decode_document(
    model: LanguageModel, search: Search, lattice_beam: float, utterances: Sequence[Utterance]
) -> list[Lattice | WfstlmError]:
    """Each utterance has the topic of the best paths before it."""
    assert isinstance(model, ScalesByTopic)
    state, results = model.start(), []
    for utterance in utterances:
        own = on_topic(search, model, state)
        results.append(found := attempt(partial(streamed, own, lattice_beam), utterance))
        if isinstance(found, Lattice) and (words := best_words(found)):
            state = model.observe(state, in_case_of(model.vocabulary, words))
    return results


def decode_twice(
    model: LanguageModel, search: Search, lattice_beam: float, query_beam: float,
    utterances: Sequence[Utterance],
) -> list[Lattice | WfstlmError]:  # fmt: skip
    """The first search gives the query, and the second has the model that is biased toward it."""
    assert isinstance(model, MixesSecondNgram)

    def twice(utterance: Utterance) -> Lattice:
        utterance = replace(utterance, chunks=list(utterance.chunks()).copy)
        first = streamed(search, query_beam, utterance)
        second = model.second_ngram([each.text.split() for each in nbest(first, model.query_size)])
        if second is None:
            return first
        settings = search.network.settings.copy()
        settings["second_share"] = second[1]
        network = search.network._replace(settings=settings, second_lm=trie_of(second[0]))
        return streamed(replace(search, network=network), lattice_beam, utterance)

    return [attempt(twice, utterance) for utterance in utterances]
