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
    """Group the utterances by document, in the order in which the documents first come up."""
    document_of, groups = document_namer(documents), dict[str, list[Utterance]]()
    for utterance in utterances:
        groups.setdefault(document_of(utterance.id), []).append(utterance)
    return groups.values()


def on_topic(search: Search, model: ScalesByTopic, state: States) -> Search:
    """Return `search` with its LM scaled by the topic that `model` has in `state`."""
    lm = search.graph.lm._replace(
        word_vectors=model.word_vectors,
        topic=model.topic_vector(state),
        topic_cost=np.full(len(model.word_vectors), np.nan, np.float32),
    )
    return search.with_graph(lm=lm).with_settings(linear_topic=model.linear_topic)


def decode_document(
    model: LanguageModel, search: Search, lattice_beam: float, utterances: Sequence[Utterance]
) -> list[Lattice | WfstlmError]:
    """Decode a document in order. Each utterance has the topic of the best paths before it."""
    assert isinstance(model, ScalesByTopic)
    state, results = model.start(), []
    for utterance in utterances:
        topical = on_topic(search, model, state)
        results.append(found := attempt(partial(streamed, topical, lattice_beam), utterance))
        if isinstance(found, Lattice) and (words := best_words(found)):
            state = model.observe(state, in_case_of(model.vocabulary, words))
    return results


def decode_twice(
    model: LanguageModel, search: Search, lattice_beam: float, query_beam: float,
    utterances: Sequence[Utterance],
) -> list[Lattice | WfstlmError]:  # fmt: skip
    """Decode each utterance twice, the second time with an LM biased toward the first result."""
    assert isinstance(model, MixesSecondNgram)

    def twice(utterance: Utterance) -> Lattice:
        utterance = replace(utterance, chunks=list(utterance.chunks()).copy)
        first = streamed(search, query_beam, utterance)
        second = model.second_ngram([each.text.split() for each in nbest(first, model.query_size)])
        if second is None:
            return first
        lm = search.graph.lm._replace(second_ngram=trie_of(second[0]))
        biased = search.with_graph(lm=lm).with_settings(second_share=second[1])
        return streamed(biased, lattice_beam, utterance)

    return [attempt(twice, utterance) for utterance in utterances]
