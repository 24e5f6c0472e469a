"""Adapting the n-gram to a recording's first pass, and searching the recording again with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from wfstlm.acoustic.inputs import Utterance
from wfstlm.decode.decoder import Decoder, setup_of
from wfstlm.decode.group import decode_group
from wfstlm.lattice.cutting import stretches
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import nbest
from wfstlm.models.recording.ngrams import (
    FOLDS,
    Component,
    FirstPassText,
    Hypothesis,
    retrieved_component,
)
from wfstlm.models.recording.passages import Passages
from wfstlm.ngram.merging import merge_models
from wfstlm.ngram.model import trie_of
from wfstlm.runtime.errors import WfstlmError
from wfstlm.text.prose import plain_word
from wfstlm.text.vocabulary import Vocabulary

_STRETCH_WORDS = 24
_HYPOTHESES = 8
_LEAST_POSTERIOR = 0.1  # Witten-Bell smoothing counts a word's type in full, however unlikely.
_LONGEST_PART = 0.25


@dataclass(frozen=True, eq=False)
class Adaptation:
    """What the search of one recording mixes with the static n-gram."""

    shared: tuple[Component, ...]  # They are of retrieved and of given documents.
    # The first pass, with utterance i in fold i modulo FOLDS. It is None if one utterance is so
    # much of the recording that leaving it out would leave little.
    heard: FirstPassText | None

    def components(self, fold: int) -> list[Component]:
        own = None if self.heard is None else self.heard.component(fold)
        return [*self.shared, *([own] if own else [])]


def first_pass_text(
    parts: Sequence[tuple[Lattice, int]], vocabulary: Vocabulary, written: bool
) -> FirstPassText:
    """Collect the likely hypotheses of lattices, each of which comes with its fold."""
    hypotheses = []
    short = [(part, fold) for each, fold in parts for part in stretches(each, _STRETCH_WORDS)]
    for lattice, fold in short:
        found = nbest(lattice, _HYPOTHESES)
        scores = np.array([each.score for each in found]) / max(lattice.weights.lm_weight, 1)
        odds = np.exp(scores - scores[0])
        odds[odds < min(_LEAST_POSTERIOR * odds.sum(), 1)] = 0
        for each, posterior in zip(found, odds / odds.sum(), strict=True):
            if posterior:
                words = [plain_word(word.text) if written else word.text for word in each.words]
                hypotheses.append(Hypothesis(words, posterior, fold))
    return FirstPassText.of(hypotheses, vocabulary)


def adaptation(
    lattices: Sequence[Lattice],
    vocabulary: Vocabulary,
    passages: Passages | None,
    given: Component | None,
    written: bool,
) -> Adaptation:
    """Adapt to the first pass of a recording. Lattices of `written` words get no second search."""
    parts = [(lattice, index % FOLDS) for index, lattice in enumerate(lattices)]
    heard = first_pass_text(parts, vocabulary, written)
    retrieved = None if passages is None else retrieved_component(passages, heard)
    frames = [int(each.arcs["end"].max()) for each in lattices]
    by_utterance = not written and max(frames) <= _LONGEST_PART * sum(frames)
    return Adaptation(tuple(filter(None, (retrieved, given))), heard if by_utterance else None)


def search_again(
    decoder: Decoder,
    folds: Mapping[str, tuple[Adaptation, int]],
    group: list[Utterance],
) -> list[Lattice | WfstlmError]:
    """Decode utterances of one fold of a recording. `folds` is by the id of the utterance."""
    search, (adapted, fold) = setup_of(decoder).search, folds[group[0].id]
    if components := adapted.components(fold):
        models, shares = zip(*components, strict=True)
        share = sum(shares)
        second = merge_models(models, [each / share for each in shares])
        search = search.with_graph(lm=search.graph.lm._replace(second_ngram=trie_of(second)))
        search = search.with_settings(second_share=share)
    # What rescoring can change grows with the LM weight.
    beam = setup_of(decoder).settings.lattice_beam * max(decoder.weights.lm_weight, 1.0)
    return decode_group(search, float(beam), group)
