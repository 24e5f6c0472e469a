"""Training a sequence memoizer."""

from wfstlm import defaults
from wfstlm.models.memoizer.discounts import SEATING, learn_parameters
from wfstlm.models.memoizer.model import Memoizer, depth_of
from wfstlm.models.memoizer.reading import read_into
from wfstlm.models.memoizer.tree import Tree
from wfstlm.models.retrieval.documents import document_starts
from wfstlm.runtime.errors import require
from wfstlm.text.corpus import Text, read_corpus, renumber
from wfstlm.text.vocabulary import Vocabulary


def train_memoizer(
    text: Text,
    *,
    valid: Text | None = None,
    order: int | None = None,
    vocabulary: Vocabulary | None = None,
    sweeps: int = defaults.MEMOIZER_SWEEPS,
    seed: int = 0,
) -> Memoizer:
    """Train a sequence memoizer: a hierarchical Pitman-Yor model with unbounded contexts.

    Args:
        text: The training text.
        valid: The text that the discounts are learnt on. By default they are learnt on the end of
            `text`, before that is read.
        order: If it is given, a context has at most `order` - 1 words. Otherwise it goes back to
            the start of the document.
        vocabulary: The words. By default they are those of `text`.
        sweeps: The counts are means over this many Gibbs sweeps. With 0 they come from one pass.
        seed: The seed of the sweeps.

    Returns:
        The model. Its `updated` reads more text.
    """
    require(order is None or order >= 1, f"the order must be 1 or more, not {order}")
    require(sweeps >= 0, f"the number of sweeps must be 0 or more, not {sweeps}")
    require(seed >= 0, f"the seed must be 0 or more, not {seed}")
    held_out, corpus = None if valid is None else read_corpus(valid), read_corpus(text)
    corpus = renumber(corpus, vocabulary or corpus.vocabulary)
    tree = Tree(depth_of(order), len(corpus))
    parameters = read_into(tree, corpus, held_out, 0, SEATING)
    if sweeps:
        tree.resample(corpus.ids, document_starts(corpus), parameters, sweeps, seed)
        if held_out is not None:
            parameters = learn_parameters(tree.nodes, tree.slots, corpus.vocabulary, held_out)
    return Memoizer(
        corpus.vocabulary, tree.nodes, tree.slots, parameters,
        order=order, tokens=len(corpus), closed=vocabulary is not None,
    )  # fmt: skip
