"""The context of rescoring: the models' states before an utterance, and their adaptation to it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import best_words, nbest
from wfstlm.lattice.weights import Weights
from wfstlm.lm import operations
from wfstlm.lm.capabilities import (
    Adaptable,
    FollowsDocuments,
)
from wfstlm.lm.protocol import LanguageModel, States
from wfstlm.ngram.model import NgramModel
from wfstlm.rescore.remainders import FirstPass
from wfstlm.text.documents import Documents, document_namer
from wfstlm.text.vocabulary import Vocabulary, in_case_of


@dataclass(slots=True)
class LatticeInContext:
    lattice: Lattice
    # There is a weight for each model. The weights guide the methods that search.
    weights: Weights
    # Each model's state before the utterance, or None at the start of a document.
    before: tuple[States | None, ...]
    # If the first pass's LM is known, `lattice` is `first_pass.to_search()`.
    first_pass: FirstPass | None = None


def following(
    models: Sequence[LanguageModel], context: bool | None, documents: Documents
) -> list[bool]:
    """Tell which models read earlier utterances: by default, those that follow documents."""
    wanted = True if context is None and documents is not None else context
    return [
        (model.has_capability(FollowsDocuments) if wanted is None else wanted)
        and not (isinstance(model, NgramModel) or model.has_capability(Adaptable))
        for model in models
    ]


def with_histories(
    lattices: Iterable[Lattice],
    models: Sequence[LanguageModel],
    follows: Sequence[bool],
    documents: Documents,
) -> Iterator[tuple[Lattice, tuple[States | None, ...]]]:
    """Yield each lattice with each model's state after the document's earlier utterances.

    A model reads the first pass's best paths if it `follows`.
    Those do not depend on the new weights. So tuning sees the scores that testing does, and the
    utterances of one document are scored side by side.
    """
    document_of, reached = document_namer(documents), dict[str, tuple[States | None, ...]]()
    fresh = (None,) * len(models)
    for lattice in lattices:
        if not any(follows):
            yield lattice, fresh
            continue
        before = reached.get(name := document_of(lattice.id), fresh)
        yield lattice, before
        if words := best_words(lattice):
            reached[name] = tuple(
                _observed(model, state, words) if follow else None
                for model, state, follow in zip(models, before, follows, strict=True)
            )


def _observed(model: LanguageModel, state: States | None, words: list[str]) -> States:
    model = operations.with_vocabulary(model, Vocabulary(words))
    return model.observe(
        model.start() if state is None else state, in_case_of(model.vocabulary, words)
    )


def adapted(utterance: LatticeInContext, models: Sequence[LanguageModel]) -> list[LanguageModel]:
    """Adapt the models to an utterance, with its first pass's N-best list as the query."""
    size = max(model.query_size for model in models)
    query = [each.text.split() for each in nbest(utterance.lattice, size)] if size else []
    return [operations.adapted(model, query) for model in models]


def starts(utterances: Sequence[LatticeInContext], index: int, model: LanguageModel) -> States:
    """Give the state in which model number `index` starts each utterance."""
    fresh = model.start()
    return np.concatenate(
        [fresh if (s := utterance.before[index]) is None else s for utterance in utterances]
    )
