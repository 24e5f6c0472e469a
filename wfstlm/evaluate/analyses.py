"""The analyses of Deoras et al. (2012): what a distilled n-gram has that its baseline lacks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wfstlm.distill.variational import distill_ngram
from wfstlm.evaluate.wer import word_error_rate
from wfstlm.io.scratch import Scratch
from wfstlm.io.streams import StrPath
from wfstlm.lattice.formats.files import Lattices, each_lattice
from wfstlm.lattice.paths import nbest_tree, oracle_path
from wfstlm.lm.loading import Model, as_model
from wfstlm.lm.perplexity import perplexity
from wfstlm.ngram.counts import columns_of
from wfstlm.ngram.files import as_ngram
from wfstlm.ngram.model import NgramModel, trie_of
from wfstlm.ngram.pruning import prune
from wfstlm.ngram.tables import merge_links, tables_of
from wfstlm.ngram.train import count_ngrams
from wfstlm.runtime.errors import require
from wfstlm.text.corpus import Corpus, Text, read_corpus, renumber
from wfstlm.text.transcripts import Transcripts, words_by_id
from wfstlm.text.vocabulary import SPECIAL, Vocabulary, union
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.lattice.edit_distance import align_words
from wfstlm_kernels.ngram.matched_orders import matched_orders

Ngram = NgramModel | StrPath


@dataclass(frozen=True)
class Coverage:
    """Of the n-grams `queried`, how many were `found`."""

    queried: int
    found: int

    @property
    def percent(self) -> float:
        return 100 * self.found / max(self.queried, 1)


def perplexity_by_tokens(
    teacher: Model, text: Text, tokens: Sequence[int], **options: Any
) -> list[tuple[int, float]]:
    """For each size of sample, the student's n-grams and its perplexity on `text`.

    The options are those of `distill_ngram`.
    """
    teacher, corpus = as_model(teacher), read_corpus(text)
    return [_point(distill_ngram(teacher, tokens=size, **options), corpus) for size in tokens]


def perplexity_by_threshold(
    ngram: Ngram, text: Text, thresholds: Sequence[float], *, refit: bool = False
) -> list[tuple[int, float]]:
    """For each threshold of `prune`, the n-grams that remain and their perplexity on `text`.

    Thresholds are applied from the lowest up, each to what the one before left.
    """
    model, corpus, points = as_ngram(ngram), read_corpus(text), {}
    for threshold in sorted(thresholds):
        model = prune(model, threshold=threshold, refit=refit) if threshold else model
        points[threshold] = _point(model, corpus)
    return [points[threshold] for threshold in thresholds]


def _point(model: NgramModel, corpus: Corpus) -> tuple[int, float]:
    return sum(model.counts), perplexity(model, corpus).perplexity_known


def backoff_hits(ngram: Ngram, text: Text) -> tuple[float, ...]:
    """For each order from unigrams up, the share of the tokens of `text` that it scores."""
    model = as_ngram(ngram)
    orders = matched_orders(trie_of(model), renumber(read_corpus(text), model.vocabulary).ids)
    return tuple((np.bincount(orders, minlength=model.order + 1)[1:] / len(orders)).tolist())


def novel_coverage(ngram: Ngram, text: Text, *, baseline: Ngram | None = None) -> list[Coverage]:
    """For each order, how many of the n-grams that `baseline` lacks occur in an unrelated `text`.

    N-grams with `<unk>`, `<s>` or `</s>` are left out.
    """
    models = [as_ngram(model) for model in (ngram, baseline) if model is not None]
    counts = count_ngrams(text, order=models[0].order)
    parts = [(counts.vocabulary, list(columns_of(counts)[0]))]
    parts += [(model.vocabulary, [table.links for table in tables_of(model)]) for model in models]
    vocabulary = union(words for words, _ in parts)
    plain, result = np.arange(len(vocabulary)) >= len(SPECIAL), []
    for level, (links, (seen, own, *known)) in enumerate(merge_links(vocabulary, parts, Scratch())):
        plain = plain[links.parent] & plain[links.suffix] if level else plain
        queried = np.zeros(len(links), bool)
        queried[own] = plain[own]
        for places in known:
            queried[places] = False
        result.append(Coverage(int(queried.sum()), int(queried[seen].sum())))
    return result[: models[0].order]


def error_coverage(ngram: Ngram, references: Transcripts, hypotheses: Transcripts) -> Coverage:
    """How many reference words that were substituted or deleted end an n-gram of the model.

    The n-gram is of the model's order, or goes back to the start of the sentence.
    """
    model, wanted, said = as_ngram(ngram), words_by_id(references), words_by_id(hypotheses)
    queried = found = 0
    for name, words in wanted.items():
        own = Vocabulary([*words, *said.get(name, ())])
        reference, hypothesis = own.encode(words), own.encode(said.get(name, ()))
        paired = np.append(hypothesis, -1)[align_words(reference, hypothesis)]
        ids = np.append(model.vocabulary.encode(words), END).astype(np.int32)
        whole = matched_orders(trie_of(model), ids) == np.minimum(
            np.arange(len(ids)) + 2, model.order
        )
        known = model.vocabulary.encode(words, missing=-1) >= 0
        queried += int((paired != reference).sum())
        found += int(((paired != reference) & whole[:-1] & known).sum())
    return Coverage(queried, found)


def oracle_by_n(lattices: Lattices, references: Transcripts, sizes: Sequence[int]) -> list[float]:
    """For each N, the WER if the best of each lattice's N best hypotheses were chosen."""
    texts = {name: " ".join(words) for name, words in words_by_id(references).items()}
    require(sizes, "give at least one size of list")
    chosen: list[dict[str, str]] = [{} for _ in sizes]
    for lattice in each_lattice(lattices):
        longest = nbest_tree(lattice, max(sizes))
        for best, size in zip(chosen, sizes, strict=True):
            best[lattice.id] = oracle_path(
                nbest_tree(longest, size), texts.get(lattice.id, "")
            ).text
    return [word_error_rate(texts, best).wer for best in chosen]
