"""N-gram counts: the class, merging, and the count file."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from wfstlm.io.container import Container, Format, create, pack_strings
from wfstlm.io.scratch import Scratch, register_mapping, spans
from wfstlm.io.streams import StrPath
from wfstlm.ngram.tables import Links, merge_links, unigram_links
from wfstlm.runtime.errors import error_at
from wfstlm.text.vocabulary import Vocabulary, stored_vocabulary, union
from wfstlm_kernels.core.jit import DoubleArray, IntArray
from wfstlm_kernels.ngram.backoff_lookup import MAX_ORDER

FORMAT = Format("counts", 1)


class NgramCounts:
    """How often each n-gram of a text occurs.

    Get them from `count_ngrams`, not from the constructor. `train_ngram` takes them in place of a
    text.

    Args:
        vocabulary: The words that were counted. It is kept as the attribute `vocabulary`.
        links: For each order, the n-grams as links to their prefixes and suffixes.
        count: For each order, the count of each n-gram.
        fractional: Whether any count may be a fraction.
    """

    def __init__(
        self,
        vocabulary: Vocabulary,
        links: Sequence[Links],
        count: Sequence[DoubleArray],
        fractional: bool,
    ) -> None:
        self.vocabulary = vocabulary
        self._links, self._count, self._fractional = tuple(links), tuple(count), fractional

    @property
    def order(self) -> int:
        """The length of the longest n-grams that were counted."""
        return len(self._links)

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of distinct n-grams of each order, from unigrams up."""
        return tuple(map(len, self._links))

    def save(self, path: StrPath) -> None:
        """Write a count file, which `count_ngrams` and `train_ngram` take in place of a text.

        Args:
            path: The file to write.
        """
        with create(path, FORMAT, {"order": self.order, "fractional": self._fractional}) as writer:
            writer.add({"words": pack_strings(self.vocabulary.words), "1/count": self._count[0]})
            for level in range(1, self.order):
                arrays = {**vars(self._links[level]), "count": self._count[level]}
                writer.add(arrays, f"{level + 1}/")


def columns_of(counts: NgramCounts) -> tuple[tuple[Links, ...], tuple[DoubleArray, ...], bool]:
    """Return the links and the counts of each order, and whether any count may be a fraction."""
    return counts._links, counts._count, counts._fractional  # noqa: SLF001


def kept_counts(counts: NgramCounts, scratch: Scratch) -> NgramCounts:
    """Return the same counts, moved to disk if `scratch` has a memory limit."""
    links, columns, fractional = columns_of(counts)
    kept = [Links(scratch.keep(level.parent), scratch.keep(level.suffix)) for level in links]
    return NgramCounts(counts.vocabulary, kept, list(map(scratch.keep, columns)), fractional)


def merge_counts(parts: Sequence[NgramCounts], order: int, scratch: Scratch) -> NgramCounts:
    """Add up the counts, up to `order`. Every part must be of that order or higher."""
    part_links, part_counts, part_fractional = zip(*map(columns_of, parts), strict=True)
    fractional = any(part_fractional)
    vocabulary = union(part.vocabulary for part in parts)
    if len(parts) == 1:
        return NgramCounts(vocabulary, part_links[0][:order], part_counts[0][:order], fractional)
    shapes = [(part.vocabulary, each[:order]) for part, each in zip(parts, part_links, strict=True)]
    links, counts = [], []
    for level, (merged, places) in enumerate(merge_links(vocabulary, shapes, scratch)):
        total = scratch.zeros(len(merged), np.float64)
        columns = [each[level] for each in part_counts]
        scratch.each_span(partial(_add_up, columns, places, total), len(merged))
        links.append(merged)
        counts.append(total)
    return NgramCounts(vocabulary, links, counts, fractional)


def _add_up(
    columns: list[DoubleArray], places: list[IntArray], total: DoubleArray, span: slice
) -> None:
    """Fill `total[span]` with the sums of `columns`, whose items belong at their `places`."""
    sums = np.zeros(span.stop - span.start)
    for column, place in zip(columns, places, strict=True):
        inside = slice(*np.searchsorted(place, np.array([span.start, span.stop], np.int32)))
        sums[place[inside] - span.start] += column[inside]
    total[span] = sums


def stored_counts(stored: Container) -> NgramCounts:
    """Check a count file, and return its counts."""
    if stored.kind != FORMAT.kind:
        raise error_at(stored.path, f"holds {stored.kind} data, not text or counts")
    register_mapping(stored.expect(FORMAT).data)
    vocabulary, order = stored_vocabulary(stored), stored.field("order", int)
    stored.check(1 <= order <= MAX_ORDER, "bad order")
    links, counts = [unigram_links(len(vocabulary))], []
    for length in range(1, order + 1):
        if length > 1:
            columns = (stored.array(f"{length}/{name}", np.int32) for name in ("parent", "suffix"))
            links.append(Links(*columns))
            stored.check(_is_sorted(links[-1], len(links[-2])), f"bad {length}-grams")
        count = stored.array(f"{length}/count", np.float64)
        sound = all(((count[s] >= 0) & (count[s] < 1e30)).all() for s in spans(len(count)))
        stored.check(sound and len(count) == len(links[-1]), f"bad counts of {length}-grams")
        counts.append(count)
    return NgramCounts(vocabulary, links, counts, stored.field("fractional", bool))


def _is_sorted(links: Links, below: int) -> bool:
    """Whether the n-grams ascend, and link to the `below` n-grams of the next lower order."""
    if len(links.parent) != len(links.suffix):
        return False
    for span in spans(len(links)):
        overlapping = slice(span.start, span.stop + 1)
        pairs = np.stack([links.parent[overlapping], links.suffix[overlapping]])
        steps = np.diff(links.sort_keys(overlapping))
        if pairs.min() < 0 or pairs.max() >= below or (steps <= 0).any():
            return False
    return True
