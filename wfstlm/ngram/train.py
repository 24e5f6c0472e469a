"""From text to an n-gram model."""

from collections.abc import Iterable, Iterator

from wfstlm.defaults import ORDER
from wfstlm.io.progress import progress
from wfstlm.io.scratch import Scratch
from wfstlm.ngram.counting import check_order, count_blocks
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.smoothing import estimate
from wfstlm.text.corpus import Corpus, Text, corpus_blocks, renumber
from wfstlm.text.vocabulary import Vocabulary


def train_ngram(
    text: Text,
    *,
    order: int = ORDER,
    vocabulary: Vocabulary | None = None,
    jobs: int | None = None,
) -> NgramModel:
    """Estimate an interpolated modified Kneser-Ney model.

    With `vocabulary`, the model has exactly those words, and all others count as `<unk>`.
    """
    check_order(order)
    scratch = Scratch(jobs=jobs)

    def prepared(blocks: Iterable[Corpus]) -> Iterator[Corpus]:
        with progress("counting words") as advance:
            for block in blocks:
                yield renumber(block, vocabulary or block.vocabulary)
                advance(len(block))

    return estimate(count_blocks(prepared(corpus_blocks(text, jobs)), order, scratch), scratch)
