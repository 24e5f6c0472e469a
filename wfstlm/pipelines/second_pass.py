"""Decoding in two passes: search, adapt to each recording, search again, and rescore."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from wfstlm.acoustic.inputs import Utterance, fail
from wfstlm.decode.adapting_lm import by_document
from wfstlm.decode.decoder import Decoder, decode_utterances
from wfstlm.decode.group import group_results, in_groups, map_groups, successful_results
from wfstlm.decode.read_ahead import read_ahead
from wfstlm.decode.resuming import resumed_groups
from wfstlm.decode.second_search import Adaptation, adaptation, search_again
from wfstlm.graph.graph import contents_of
from wfstlm.graph.graph_data import GraphData
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import best_words
from wfstlm.models.recording.ngrams import FOLDS
from wfstlm.pipelines.recording_rescoring import Run, SecondPass, rescore_recordings
from wfstlm.rescore.scored import Scored
from wfstlm.runtime.cluster import Workers
from wfstlm.runtime.errors import WfstlmError, quietly
from wfstlm.text.documents import Documents

Recordings = list[list[Utterance]]

_MOST_UTTERANCES = 1000  # A longer document is adapted to in parts, since its scores are held.
_BATCH_UTTERANCES = 64  # Short recordings go through each pass together, to keep the jobs busy.
_SAMPLE_WORDS = 500


def _batches(utterances: Iterable[Utterance], documents: Documents) -> Iterator[Recordings]:
    batch: Recordings = []
    for document in by_document(utterances, documents):
        parts = -(-len(document) // _MOST_UTTERANCES)
        size = -(-len(document) // parts)
        for start in range(0, len(document), size):
            batch.append(document[start : start + size])
            if sum(map(len, batch)) >= _BATCH_UTTERANCES:
                yield batch
                batch = []
    if batch:
        yield batch


def _hold_features(group: list[Utterance]) -> list[Utterance | WfstlmError]:
    """Compute the features of audio. An error in reading is raised again by the search."""

    def hold(utterance: Utterance) -> Utterance:
        try:
            return replace(utterance, chunks=list(utterance.chunks()).copy)
        except WfstlmError as error:
            return replace(utterance, chunks=partial(fail, str(error)))

    return [hold(each) if each.is_audio else each for each in group]


@contextmanager
def _held(
    decoder: Decoder, utterances: list[Utterance], pool: Workers
) -> Iterator[list[Utterance]]:
    """Yield utterances that can be searched twice, while their audio is heard only once."""
    data = contents_of(decoder.graph)
    if not isinstance(data, GraphData):
        yield utterances
    elif data.hmm is not None:
        yield list(map_groups(_hold_features, in_groups(utterances), pool, None))
    else:
        with read_ahead(utterances, data.lexicon.tokens, sys.maxsize, pool) as (held, _):
            yield held


def _searched_again(
    decoder: Decoder,
    recordings: Sequence[tuple[list[Utterance], Adaptation]],
    run: Run,
) -> dict[str, Lattice]:
    """Search the recordings that have anything to adapt with. A job takes one fold."""
    groups, folds = [], {}
    for utterances, adapted in recordings:
        if adapted.shared or adapted.heard is not None:
            for fold in range(min(FOLDS, len(utterances))):
                groups.append(utterances[fold::FOLDS])
                folds[utterances[fold].id] = adapted, fold
    search = partial(group_results, partial(search_again, decoder, folds), run.pool)
    # The settings keep the journal's records apart from those of the first pass.
    marked = replace(decoder.weights, model_settings=({"pass": 2},))
    done = resumed_groups(search, groups, marked, run.journal) if run.journal else search(groups)
    with quietly():  # The first pass has given any warnings.
        return {each.id: each for each in successful_results(done, run.on_error)}


def _score_batch(
    decoder: Decoder, models: SecondPass, batch: Recordings, run: Run
) -> dict[str, Scored]:
    every = [utterance for recording in batch for utterance in recording]
    is_written = not isinstance(contents_of(decoder.graph), GraphData)
    with _held(decoder, every, run.pool) as held:
        first_pass = decode_utterances(decoder, held, True, run.pool, run.on_error, run.journal)
        lattices = {each.id: each for each in first_pass}
        sound = {each.id: each for each in reversed(held)}  # A repeated id has failed.
        ids = [list(dict.fromkeys(e.id for e in each if e.id in lattices)) for each in batch]
        adapt = partial(
            adaptation, vocabulary=models.ngram.vocabulary, passages=models.passages,
            given=models.given, written=is_written,
        )  # fmt: skip
        adapted = [(names, adapt([lattices[name] for name in names])) for names in ids if names]
        if not is_written:
            recordings = [([sound[name] for name in names], each) for names, each in adapted]
            lattices |= _searched_again(decoder, recordings, run)
    said = [word for each in lattices.values() for word in best_words(each)] if is_written else []
    found = [([lattices[name] for name in names], each) for names, each in adapted]
    scored = rescore_recordings(models, found, said[:_SAMPLE_WORDS], run)
    return {each.lattice.id: each for each in scored}


def score_recordings(
    decoder: Decoder,
    models: SecondPass,
    utterances: Iterable[Utterance],
    run: Run,
) -> Iterator[Scored]:
    """Yield each utterance's lattice with the costs of the second pass, in the input's order."""
    listed, done, at = list(utterances), dict[int, Scored | None](), 0
    place = {id(each): index for index, each in enumerate(listed)}
    for batch in _batches(listed, models.documents):
        scored = _score_batch(decoder, models, batch, run)
        done |= {place[id(each)]: scored.pop(each.id, None) for part in batch for each in part}
        while at in done:
            if (result := done.pop(at)) is not None:
                yield result
            at += 1
