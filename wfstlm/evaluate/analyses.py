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
    """How many of a set of n-grams were found.

    Attributes:
        queried: The number of n-grams that were looked for.
        found: The number of those that were found.
    """

    queried: int
    found: int

    @property
    def percent(self) -> float:
        """`found` as a percentage of `queried`, or 0 if none was queried."""
        return 100 * self.found / max(self.queried, 1)


def perplexity_by_tokens(
    teacher: Model, text: Text, tokens: Sequence[int], **options: Any
) -> list[tuple[int, float]]:
    """Measure how a distilled n-gram improves with the size of its teacher's sample.

    Args:
        teacher: The model to distil, or its file.
        text: The held-out text on which to measure.
        tokens: The sizes of sample to try.
        **options: Further arguments of `distill_ngram`.

    Returns:
        For each size, the student's number of n-grams and its perplexity on the words of `text`
        that it knows.
    """
    teacher, corpus = as_model(teacher), read_corpus(text)
    return [_point(distill_ngram(teacher, tokens=size, **options), corpus) for size in tokens]


def perplexity_by_threshold(
    ngram: Ngram, text: Text, thresholds: Sequence[float], *, refit: bool = False
) -> list[tuple[int, float]]:
    """Measure how an n-gram model's size and perplexity change as it is pruned.

    Args:
        ngram: An n-gram model, or its file.
        text: The held-out text on which to measure.
        thresholds: Thresholds of `prune`, where 0 means no pruning. They are applied from the
            lowest up, each to what the one before left.
        refit: As in `prune`.

    Returns:
        For each threshold, in the order given, the number of n-grams that remain and their
        perplexity on the words of `text` that the model knows.
    """
    model, corpus, points = as_ngram(ngram), read_corpus(text), {}
    for threshold in sorted(thresholds):
        model = prune(model, threshold=threshold, refit=refit) if threshold else model
        points[threshold] = _point(model, corpus)
    return [points[threshold] for threshold in thresholds]


def _point(model: NgramModel, corpus: Corpus) -> tuple[int, float]:
    return sum(model.counts), perplexity(model, corpus).perplexity_known


def backoff_hits(ngram: Ngram, text: Text) -> tuple[float, ...]:
    """Measure how often a model scores a token with an n-gram of each order.

    Args:
        ngram: An n-gram model, or its file.
        text: The text to score. Each `</s>` counts as a token.

    Returns:
        For each order from unigrams up, the share of the tokens whose longest n-gram in the model
        is of that order. The shares sum to one.

    Examples:
        >>> import wfstlm
        >>> text = wfstlm.Corpus.from_sentences(["the cat sat"])
        >>> model = wfstlm.train_ngram(text, order=2, smoothing="witten-bell")
        >>> wfstlm.backoff_hits(model, wfstlm.Corpus.from_sentences(["the sat sat"]))
        (0.5, 0.5)
    """
    model = as_ngram(ngram)
    orders = matched_orders(trie_of(model), renumber(read_corpus(text), model.vocabulary).ids)
    return tuple((np.bincount(orders, minlength=model.order + 1)[1:] / len(orders)).tolist())


def novel_coverage(ngram: Ngram, text: Text, *, baseline: Ngram | None = None) -> list[Coverage]:
    """Count how many of the n-grams that a model adds to a baseline occur in real text.

    N-grams with `<unk>`, `<s>` or `</s>` are left out.

    Args:
        ngram: An n-gram model, or its file.
        text: A text that neither model was trained on.
        baseline: An n-gram model, or its file, whose n-grams are not queried. Without it, all the
            n-grams of `ngram` are.

    Returns:
        For each order of `ngram` from unigrams up, the n-grams queried and those found in `text`.
    """
    models = [as_ngram(model) for model in (ngram, baseline) if model is not None]
    counts = count_ngrams(text, order=models[0].order)
    parts = [(counts.vocabulary, list(columns_of(counts)[0]))]
    parts += [(model.vocabulary, [table.links for table in tables_of(model)]) for model in models]
    vocabulary = union(words for words, _ in parts)
    plain, result = np.arange(len(vocabulary)) >= len(SPECIAL), []
    for level, (links, (seen, listed, *known)) in enumerate(
        merge_links(vocabulary, parts, Scratch())
    ):
        plain = plain[links.parent] & plain[links.suffix] if level else plain
        queried = np.zeros(len(links), bool)
        queried[listed] = plain[listed]
        for places in known:
            queried[places] = False
        result.append(Coverage(int(queried.sum()), int(queried[seen].sum())))
    return result[: models[0].order]


def error_coverage(ngram: Ngram, references: Transcripts, hypotheses: Transcripts) -> Coverage:
    """Count the recogniser's errors for which a model lists the right n-gram.

    Args:
        ngram: An n-gram model, or its file.
        references: What was said: a file, texts by utterance id, or transcripts.
        hypotheses: What was recognised, in the same forms.

    Returns:
        As `queried`, the reference words that were substituted or deleted. As `found`, those that
        end an n-gram of the model which is of its top order, or goes back to the start of the
        sentence.
    """
    model, wanted, said = as_ngram(ngram), words_by_id(references), words_by_id(hypotheses)
    queried = found = 0
    for name, words in wanted.items():
        vocabulary = Vocabulary([*words, *said.get(name, ())])
        reference, hypothesis = vocabulary.encode(words), vocabulary.encode(said.get(name, ()))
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
    """Measure the oracle WER of N-best lists of several lengths.

    Args:
        lattices: Lattices, or a file or folder of them.
        references: What was said: a file, texts by utterance id, or transcripts.
        sizes: The lengths of list to try, at least one.

    Returns:
        For each length, the WER in percent if the hypothesis with the fewest errors is chosen from
        each lattice's list.
    """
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
