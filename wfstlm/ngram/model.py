"""The back-off model and its `.wlm` file."""

from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from wfstlm.io.container import Container, open_container, pack_strings
from wfstlm.io.scratch import Scratch, spans
from wfstlm.io.streams import StrPath, format_suffix
from wfstlm.lm.protocol import States, checked_words
from wfstlm.lm.storage import (
    BuiltInStorable,
    Stored,
    file_format,
)
from wfstlm.ngram.acceptor import write_acceptor
from wfstlm.ngram.arpa_writer import write_arpa
from wfstlm.runtime.errors import require
from wfstlm.text.corpus import Corpus, renumber
from wfstlm.text.vocabulary import Vocabulary, stored_vocabulary
from wfstlm_kernels.core.jit import DoubleArray, FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END, UNKNOWN
from wfstlm_kernels.ngram import backoff_lookup as kernels
from wfstlm_kernels.ngram.backoff_lookup import EMPTY, MAX_ORDER, Trie
from wfstlm_kernels.ngram.batched_lookup import score_text, step_states
from wfstlm_kernels.ngram.next_word_distribution import next_word_probabilities

ARPA_SUFFIXES = (".arpa", ".lm")
MAX_NGRAMS = 2**31 - 1
_BYTES_PER_QUERY = 1 << 23  # The system maps a file in far larger pieces than a query reads.


class NgramModel(BuiltInStorable):
    """A back-off n-gram model.

    Get one from `train_ngram`, `distill_ngram`, `mix`, `prune` or `load`. The methods are
    documented in `LanguageModel` and `Storable`.

    Args:
        vocabulary: The words.
        store: The n-grams, as arrays in memory or as an open file.
        limit: The memory limit, in bytes, under which the model was estimated. It is also written
            and scored under that limit.
    """

    file_kind, file_version = "ngram", 1

    def __init__(
        self, vocabulary: Vocabulary, store: Trie | Container, limit: int | None = None
    ) -> None:
        self.vocabulary = vocabulary
        self._store = store
        self._limit = limit

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of n-grams of each order, from unigrams up."""
        if isinstance(self._store, Container):
            return tuple(self._store.meta["counts"])
        return tuple(np.diff(self._store.first_node).tolist())

    @property
    def order(self) -> int:
        """The length of the longest n-grams."""
        return len(self.counts)

    @property
    def unknown_logprob(self) -> float:
        return float(self._trie.logprob[UNKNOWN])

    @cached_property
    def _trie(self) -> Trie:
        """The trie. A file is checked at first use, so that opening it needs no pass over it."""
        return _stored_trie(self._store) if isinstance(self._store, Container) else self._store

    def start(self, count: int = 1) -> States:
        return self.step(np.array([EMPTY], np.int32), np.array([END], np.int32))[1].repeat(count)

    def step(self, states: States, words: IntArray) -> tuple[FloatArray, States]:
        words = checked_words(self, states, words)
        return step_states(self._trie, checked_states(self, states), words)

    def draw(self, states: States, rng: np.random.Generator) -> tuple[IntArray, States]:
        words = kernels.draw_words(*self._sampler, checked_states(self, states), rng)
        return words, self.step(states, words)[1]

    def probabilities(self, states: States) -> FloatArray:
        return next_word_probabilities(self._sampler[0], checked_states(self, states))

    def score(self, corpus: Corpus) -> FloatArray:
        ids = renumber(corpus, self.vocabulary).ids
        logprobs = np.empty(len(ids), np.float32)
        for span in spans(len(ids), max(Scratch(self._limit).fits(_BYTES_PER_QUERY), 64)):
            score_text(self._trie, ids, span.start, logprobs[span])
        return logprobs

    def save(self, path: StrPath, *, words: StrPath | None = None, jobs: int | None = None) -> None:
        """Write the model in the format that the file's name stands for.

        Args:
            path: `.arpa`, `.lm` and `-` give ARPA, `.fst` gives OpenFst, and any other name `.wlm`.
            words: A symbol table, such as Kaldi's `words.txt`, to label the FST by.
            jobs: The number of threads that format ARPA; by default one for each core.
        """
        suffix, scratch = format_suffix(path), Scratch(self._limit, jobs)
        require(words is None or suffix == ".fst", "a table of words is only for an .fst output")
        if path == "-" or suffix in ARPA_SUFFIXES:
            write_arpa(self.vocabulary, plain_trie(self), path, scratch)
        elif suffix == ".fst":
            write_acceptor(self.vocabulary, plain_trie(self), path, words)
        else:
            super().save(path)

    @cached_property
    def _sampler(self) -> tuple[Trie, DoubleArray]:
        trie = plain_trie(self)
        return trie, kernels.sibling_sums(trie)

    def description(self) -> dict[str, object]:
        sizes = {"order": self.order, "ngrams": sum(self.counts), "counts": list(self.counts)}
        return {**sizes, "bits": 8 * self._trie.code_bytes or 32}

    def stored(self) -> Stored:
        arrays = self._trie._asdict()
        meta = {"counts": self.counts, "code_bytes": arrays.pop("code_bytes")}
        del arrays["first_node"]
        return meta, {"words": pack_strings(self.vocabulary.words), **arrays}

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle a memory-mapped model as its path, so that processes share one copy."""
        store = self._store
        if isinstance(store, Container) and store.mapped_path and not store.prefix:
            return _reopen, (store.mapped_path, store.index)
        return NgramModel, (self.vocabulary, self._trie)

    def __repr__(self) -> str:
        return f"<NgramModel of order {self.order}, {sum(self.counts):,} n-grams>"


def trie_of(model: NgramModel) -> Trie:
    """The arrays that kernels query."""
    return model._trie  # noqa: SLF001


def checked_states(model: NgramModel, states: States) -> States:
    """Check that the states are contexts of the model, and give them as kernels need them."""
    inner = len(trie_of(model).first_child) - 1
    if states.ndim != 1 or not ((states >= EMPTY) & (states < inner)).all():
        raise ValueError("these states belong to another model")
    return np.ascontiguousarray(states, np.int32)


def unigram_costs(model: NgramModel) -> FloatArray:
    return -trie_of(model).logprob[: len(model.vocabulary)]


def plain_trie(model: NgramModel) -> Trie:
    """Give the trie with a float for every node, decoding the values of a quantised model."""
    trie = trie_of(model)
    if not trie.code_bytes:
        return trie

    def decoded(table: FloatArray, codes: Any, bounds: IntArray) -> FloatArray:
        codes = codes.view(f"<u{trie.code_bytes}")
        books = table[bounds[1] :].reshape(-1, 256**trie.code_bytes)
        spans = zip(books, pairwise(bounds[1:]), strict=True)
        return np.concatenate([table[: bounds[1]], *(book[codes[a:b]] for book, (a, b) in spans)])

    logprob = decoded(trie.logprob, trie.logprob_code, trie.first_node)
    backoff = decoded(trie.backoff, trie.backoff_code, trie.first_node[:-1])
    return unquantised(trie.first_node, trie.suffix, trie.first_child, logprob, backoff)


def unquantised(
    first_node: IntArray,
    suffix: IntArray,
    first_child: IntArray,
    logprob: FloatArray,
    backoff: FloatArray,
) -> Trie:
    no_codes = np.zeros(0, np.uint8)
    return Trie(first_node, suffix, first_child, logprob, backoff, no_codes, no_codes, 0)


def stored_ngram(container: Container) -> NgramModel:
    container.expect(file_format(NgramModel))
    vocabulary = stored_vocabulary(container)
    counts = container.field("counts", list)
    container.check(
        1 <= len(counts) <= MAX_ORDER
        and all(type(count) is int and count >= 0 for count in counts)
        and counts[0] == len(vocabulary)
        and sum(counts) <= MAX_NGRAMS,
        "bad n-gram counts",
    )
    return NgramModel(vocabulary, container)


def _reopen(path: Path, index: dict[str, Any]) -> NgramModel:
    container = open_container(path, file_format(NgramModel))
    container.check(container.index == index, "it was replaced while in use")
    return stored_ngram(container)


def _stored_trie(container: Container) -> Trie:
    counts, width = container.meta["counts"], container.field("code_bytes", int)
    container.check(width == 0 or (width in (1, 2) and len(counts) > 1), "bad quantisation")
    nodes, inner = sum(counts), sum(counts[:-1])
    book = 256**width
    layout = {
        "suffix": (np.int32, nodes),
        "first_child": (np.int32, inner + 1),
        "logprob": (np.float32, counts[0] + (len(counts) - 1) * book if width else nodes),
        "backoff": (np.float32, counts[0] + (len(counts) - 2) * book if width else inner),
        "logprob_code": (np.uint8, width * nodes),
        "backoff_code": (np.uint8, width * inner),
    }
    arrays = {name: container.array(name, dtype) for name, (dtype, _) in layout.items()}
    for name, (_, length) in layout.items():
        container.check(len(arrays[name]) == length, f"bad length of {name}")
    trie = Trie(np.cumsum([0, *counts], dtype=np.int32), code_bytes=int(width), **arrays)
    container.check(kernels.is_sound(trie), "a link leads outside the model")
    return trie
