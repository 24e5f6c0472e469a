"""Aligning one hypothesis with its reference."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from wfstlm.runtime.errors import require
from wfstlm.text.comparison import Normalizer, aligned_places, word_edits
from wfstlm.text.markup import NOTHING, Item, is_optional, rewritten, without_tags
from wfstlm_kernels.lattice.edit_distance import MAX_LENGTH
from wfstlm_kernels.lattice.network_alignment import WordNetwork, align_networks

_MAX_CELLS = 400_000_000
# These are sclite's costs. Passing `@` costs a little, so a tie goes to the path with more words.
_SUBSTITUTION, _GAP, _OPTIONAL_GAP, _NO_GAP = 4.0, 3.0, 2.0, 0.001


class Step(NamedTuple):
    """A column of an alignment. `kind` is C, S, D or I; a side with no word is empty."""

    kind: str
    reference: str
    hypothesis: str


@dataclass(frozen=True)
class Rules:
    """What is compared, and whether at sclite's costs or by the fewest edits."""

    by_sclite: bool
    ignore_case: bool
    characters: bool
    normalizer: Normalizer | None = None

    def units(self, *lines: list[Item]) -> list[Item]:
        """Return the units to compare, for the lines end to end. Each line is normalised alone."""
        items = [item for line in lines for item in self._normalized(line)]
        changes = self.by_sclite or self.ignore_case or self.characters
        return rewritten(items, self._units_of) if changes else items

    def _normalized(self, items: list[Item]) -> list[Item]:
        """Pass each run of ordinary words through the normaliser, and keep NIST's notation."""
        if self.normalizer is None:
            return items
        result: list[Item] = []
        for ordinary, group in groupby(items, self._is_ordinary):
            if ordinary:
                words = (without_tags(w) if self.by_sclite else w for w in map(str, group))
                result += self.normalizer(" ".join(words))
                continue
            for item in group:
                if isinstance(item, str):
                    result += [f"({word})" for word in self.normalizer(item[1:-1])]
                else:
                    result.append([self._normalized(branch) or ["@"] for branch in item])
        return result

    def _is_ordinary(self, item: Item) -> bool:
        return isinstance(item, str) and not (self.by_sclite and is_optional(item))

    def _units_of(self, word: str) -> list[str]:
        word = without_tags(word) if self.by_sclite else word
        word = word.casefold() if self.ignore_case or self.by_sclite else word
        if not self.characters or word == NOTHING:
            return [word]
        optional = self.by_sclite and is_optional(word)
        return [f"({letter})" for letter in word[1:-1]] if optional else list(word)


@dataclass(frozen=True)
class Alignment:
    """One scored utterance. Its words are as compared, so lower case where case is ignored."""

    id: str
    speaker: str
    reference: list[Item] = field(repr=False)
    hypothesis: list[Item] = field(repr=False)
    by_sclite: bool = field(repr=False)

    @cached_property
    def counts(self) -> tuple[int, int, int, int]:
        """The numbers of correct words, substitutions, deletions and insertions."""
        if (plain := self._plain()) is None:
            kinds = Counter(step.kind for step in self.steps)
            return kinds["C"], kinds["S"], kinds["D"], kinds["I"]
        wrong, deleted, inserted = word_edits(*plain, self.id)  # This needs no table.
        return len(self.reference) - wrong - deleted, wrong, deleted, inserted

    @cached_property
    def steps(self) -> list[Step]:
        """The columns of the alignment, in order."""
        if (plain := self._plain()) is None:
            return self._network_steps()
        wanted, found = plain
        steps, done = [], 0
        for word, place in zip(wanted, aligned_places(*plain, self.id).tolist(), strict=True):
            if place < 0:
                steps.append(Step("D", word, ""))
                continue
            steps += [Step("I", "", extra) for extra in found[done:place]]
            steps.append(Step("C" if word == found[place] else "S", word, found[place]))
            done = place + 1
        return steps + [Step("I", "", extra) for extra in found[done:]]

    def _plain(self) -> tuple[list[str], list[str]] | None:
        """Return both sides as words, or None if they need sclite's costs or have alternatives."""
        wanted = [item for item in self.reference if isinstance(item, str)]
        found = [item for item in self.hypothesis if isinstance(item, str)]
        size = len(self.reference) + len(self.hypothesis)
        require(size <= MAX_LENGTH, f"{self.id} has over {MAX_LENGTH:,} words")
        return None if self.by_sclite or len(wanted) + len(found) < size else (wanted, found)

    def _network_steps(self) -> list[Step]:
        ids = {NOTHING: -1}
        wanted, reference = self._network(self.reference, ids)
        ids[NOTHING] = -2  # One side's @ is no match for the other's.
        found, hypothesis = self._network(self.hypothesis, ids)
        require(
            len(wanted) * len(found) <= _MAX_CELLS,
            f"{self.id} is too long to align ({len(wanted):,} against {len(found):,}); split it",
        )
        substitution, steps = _SUBSTITUTION if self.by_sclite else _GAP, []
        for row, column in align_networks(reference, hypothesis, substitution).tolist():
            word, said = wanted[row], found[column]
            if word and said:
                same = reference[0][row] == hypothesis[0][column]
                steps.append(Step("C" if same else "S", word, said))
            elif word or said:
                spared = self.by_sclite and is_optional(word or said)
                steps.append(Step("C" if spared else "D" if word else "I", word, said))
        return steps

    def _network(self, items: list[Item], ids: dict[str, int]) -> tuple[list[str], WordNetwork]:
        """Build the word network that `align_networks` takes, and return it after its words."""
        words: list[str] = [NOTHING]
        before: list[list[int]] = [[]]

        def follow(sequence: list[Item], ends: list[int], in_choice: bool) -> list[int]:
            for item in sequence:
                if isinstance(item, str):
                    words.append(NOTHING if in_choice and item == "@" else item)
                    before.append(ends)
                    ends = [len(words) - 1]
                else:
                    ends = [end for branch in item for end in follow(branch, ends, True)]
            return ends

        follow([*items, NOTHING], [0], False)
        numbers, gaps = [], []
        for word in words:
            optional = self.by_sclite and is_optional(word)
            numbers.append(ids.setdefault(word[1:-1] if optional else word, len(ids)))
            gaps.append(_OPTIONAL_GAP if optional else _GAP if word else _NO_GAP)
        first = np.cumsum([0, *map(len, before)], dtype=np.int32)
        links = np.array([place for places in before for place in places], np.int32)
        return words, (np.array(numbers, np.int32), np.array(gaps, np.float32), first, links)
