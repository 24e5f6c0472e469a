"""Reading a text into a memoizer's context tree, for training and for updating."""

from wfstlm.lm.held_out import held_back_start, held_back_tokens, part
from wfstlm.models.memoizer.discounts import learn_parameters
from wfstlm.models.memoizer.tree import Tree
from wfstlm.models.retrieval.documents import document_starts
from wfstlm.text.corpus import Corpus
from wfstlm_kernels.core.jit import DoubleArray


def read_into(
    tree: Tree, corpus: Corpus, held_out: Corpus | None, earlier: int, parameters: DoubleArray
) -> DoubleArray:
    """Add `corpus` to a tree that has `earlier` tokens, and return the discounts it learns."""
    cut, starts = len(corpus), document_starts(corpus)
    wanted = held_back_tokens(earlier + len(corpus))
    if held_out is None and wanted < len(corpus):
        cut = held_back_start(corpus, wanted)
        held_out = part(corpus, cut, len(corpus))
    tree.add(corpus.ids[:cut], starts[:cut])
    if held_out:
        parameters = learn_parameters(tree.nodes, tree.slots, corpus.vocabulary, held_out)
    tree.add(corpus.ids[cut:], starts[cut:])
    return parameters
