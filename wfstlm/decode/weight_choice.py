"""Choosing the LM weight of a CTC search from the speech itself, with no references.

A quick search of the first minutes, at the usual weight, measures two things for each word:

- the excess: the acoustic cost that the best path pays above the greedy path. It is near 0 where
  the acoustic model knows the field, and grows as the LM has more of its errors to mend;
- the gain: how much less the words cost in context than under the LM's unigrams. It is large when
  the LM's text is like the speech.

The LM deserves a high weight only if both are large, so the weight grows with their product.
Scores that are much flatter or sharper than usual scale the quick search and the result alike.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wfstlm import defaults
from wfstlm.acoustic.inputs import Utterance
from wfstlm.acoustic.scores import ScoreReader, padding
from wfstlm.decode.decoder import Decoder, setup_of
from wfstlm.decode.hotwords import hotword_automaton
from wfstlm.decode.read_ahead import read_ahead
from wfstlm.decode.search import Search
from wfstlm.decode.stream import Stream
from wfstlm.graph.graph import contents_of
from wfstlm.graph.graph_data import GraphData
from wfstlm.graph.tokens import TokenSet
from wfstlm.lattice.lattice import weighted_costs
from wfstlm.lattice.weights import Weights
from wfstlm.runtime.cluster import Workers
from wfstlm.runtime.errors import WfstlmError, quietly
from wfstlm_kernels.core.jit import FloatArray
from wfstlm_kernels.lattice.shortest_path import best_arcs

_SAMPLE_FRAMES = 60_000  # 20 minutes at 20 ms a frame.
_SAMPLE_SCORES = 1 << 24  # A model with thousands of labels gets a shorter sample.
_QUICK_BEAM, _QUICK_ACTIVE = 8.0, 100

# The line was fitted on each speaker of LibriSpeech dev-other, and on company calls with matched
# and mismatched LMs. Up to the threshold, no other weight was better than the usual one.
_THRESHOLD, _SLOPE, _HIGHEST = 0.23, 3.2, 1.5
_FEWEST_WORDS = 30
_PRIOR_WORDS = 20  # The usual weight counts for as much as this many words.

_RIVAL = 3  # Sharpness is the median lead of a frame's best label over the third after it.
_USUAL_SHARPNESS = 10.0, 15.0
_SCALES = 0.25, 1.5


@dataclass(frozen=True)
class WeightChoice:
    """An LM weight and its evidence. The costs are natural logarithms for each word."""

    lm_weight: float
    words: int
    acoustic_excess: float
    lm_gain: float


class FittedDecoder(NamedTuple):
    """A decoder with its chosen weight, and all the utterances, which replace those given."""

    decoder: Decoder
    utterances: Iterator[Utterance]
    choice: WeightChoice | None


def _sample(utterances: Iterable[Utterance], tokens: TokenSet, frames: int) -> list[FloatArray]:
    """Return the log-probabilities of the first `frames` frames, passing over bad utterances."""
    sample = []
    for utterance in utterances:
        reader, parts, left = ScoreReader(tokens), [], frames
        with suppress(WfstlmError):
            for matrix in utterance.chunks():
                if left <= 0:
                    break
                matrix, left = matrix[:left], left - len(matrix[:left])
                if not (flat := padding(matrix)).all():
                    parts.append(reader.log_probabilities(matrix)[~flat])
            if len({part.shape[1] for part in parts}) == 1:
                sample.append(np.concatenate(parts))
                frames = left
    return sample


def _scale(sample: list[FloatArray]) -> float:
    """Return how much sharper the scores are than those that the constants were fitted on."""
    leads = []
    for scores in sample:
        top = np.sort(scores[::4], axis=1)[:, -1 - _RIVAL :].clip(min=-1e3)
        leads.append(top[:, -1] - top[:, 0])
    lead = np.concatenate(leads)
    if not lead.any():
        return 1.0
    sharpness = np.median(lead[lead > 0])
    return float(np.clip(sharpness / np.clip(sharpness, *_USUAL_SHARPNESS), *_SCALES))


def _quick_search(decoder: Decoder, scale: float) -> Search:
    """Return a narrow search that spells unknown words and has no hotwords.

    Only the LM can then draw its best path away from the greedy one.
    """
    search = setup_of(decoder.with_weights(Weights(defaults.LM_WEIGHT * scale))).search
    beam, lexicon = _QUICK_BEAM * scale, search.space.lexicon
    search = search.with_settings(
        beam=beam, label_beam=beam, max_active=_QUICK_ACTIVE, min_active=0, open_vocabulary=True
    )
    return search.with_graph(hotwords=hotword_automaton({}, lexicon, len(lexicon.tokens.units)))


def _choose(decoder: Decoder, sample: list[FloatArray]) -> WeightChoice | None:
    """Choose the LM weight, or return None if the sample has too few words to tell."""
    if not sample:
        return None
    search = _quick_search(decoder, scale := _scale(sample))
    words, excess, gain = 0, 0.0, 0.0
    for scores in sample:
        with quietly(), suppress(WfstlmError):
            stream = Stream(search, "sample", defaults.FRAME_SECONDS, 0)
            stream.feed(scores)
            lattice = stream.lattice()
            path, _ = best_arcs(lattice.first_arc, lattice.arcs, weighted_costs(lattice))
            acoustic = float(lattice.arcs["acoustic"].sum())  # The lattice is a single path.
            words += len(path)
            excess += acoustic + float(scores.max(axis=1).clip(min=-1e3).sum())
            gain += float((lattice.word_cost[path["word"]] - path["lm"]).sum())
    if words < _FEWEST_WORDS:
        return None
    excess, gain = max(excess / words, 0), gain / words
    rise = _SLOPE * max(excess / scale * gain - _THRESHOLD, 0)
    fitted = min(defaults.LM_WEIGHT + rise, _HIGHEST)
    weight = scale * (words * fitted + _PRIOR_WORDS * defaults.LM_WEIGHT) / (words + _PRIOR_WORDS)
    return WeightChoice(round(float(weight) * 20) / 20, words, round(excess, 3), round(gain, 3))


@contextmanager
def fitted_decoder(
    decoder: Decoder, utterances: Iterator[Utterance], pool: Workers
) -> Iterator[FittedDecoder]:
    """Choose the LM weight, if the decoder was given none and its graph has adaptive defaults.

    The choice does not depend on the pool, and the acoustic model hears each recording once.
    """
    graph = contents_of(decoder.graph)
    # Without a speller, unknown words would pass for errors of the acoustic model.
    if (
        not isinstance(graph, GraphData)
        or setup_of(decoder).has_lm_weight
        or not graph.adaptive
        or graph.speller is None
    ):
        yield FittedDecoder(decoder, utterances, None)
        return
    tokens = graph.lexicon.tokens
    frames = min(_SAMPLE_FRAMES, _SAMPLE_SCORES // len(tokens.names))
    with read_ahead(utterances, tokens, frames, pool) as (head, every):
        if choice := _choose(decoder, _sample(head, tokens, frames)):
            decoder = decoder.with_weights(replace(decoder.weights, lm_weight=choice.lm_weight))
        yield FittedDecoder(decoder, every, choice)
