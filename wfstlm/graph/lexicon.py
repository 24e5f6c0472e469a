"""How words are written in units: by their spelling, or from a pronunciation lexicon."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wfstlm.graph.tokens import TokenSet
from wfstlm.io.errors import error_at
from wfstlm.io.lines import read_lines
from wfstlm.io.streams import StrPath
from wfstlm.text.vocabulary import canonical
from wfstlm_kernels.fst import GAP
from wfstlm_kernels.jit import IntArray, LongArray

Pronunciation = str
"""Units, each as the character with its number. Strings sort, hash and join at C speed."""

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")


def unit_array(pronunciations: Iterable[Pronunciation]) -> IntArray:
    joined = "".join(pronunciations).encode("utf-32-le", "surrogatepass")
    return np.frombuffer(bytearray(joined), np.int32)


@dataclass(frozen=True)
class Entries:
    """Pronunciations in sorted order, with the output label of each."""

    pronunciations: list[Pronunciation]
    label: IntArray

    @cached_property
    def units(self) -> IntArray:
        return unit_array(self.pronunciations)

    @cached_property
    def first_unit(self) -> LongArray:
        return np.cumsum([0, *map(len, self.pronunciations)])


@dataclass(frozen=True)
class Lexicon:
    """Gives the pronunciations of words: those in `listed`, or without that their spellings."""

    tokens: TokenSet
    listed: dict[str, list[Pronunciation]] | None = None

    @cached_property
    def _letters(self) -> dict[int, int]:
        return {ord(name): unit for name, unit in self.tokens.unit_of.items() if name}

    @cached_property
    def _alphabet(self) -> frozenset[str]:
        return frozenset(map(chr, self._letters))

    def pronounce(self, word: str) -> list[Pronunciation]:
        """A word that does not fit as it is may fit in lower or upper case, or decomposed."""
        if self.listed is not None:
            forms = (word, word.lower(), word.upper())
            return next((self.listed[form] for form in forms if form in self.listed), [])
        if not self._alphabet.issuperset(word):
            forms = (word.lower(), word.upper(), word)
            variants = (*forms, *(unicodedata.normalize("NFD", form) for form in forms))
            word = next(filter(self._alphabet.issuperset, variants), "")
        return [word.translate(self._letters) + chr(GAP) * self.tokens.has_gap] if word else []

    def entries(self, words: Iterable[tuple[int, str]]) -> Entries:
        """The entries for pairs of a label and a word."""
        pairs = sorted((units, label) for label, word in words for units in self.pronounce(word))
        return Entries([units for units, _ in pairs], np.array([p[1] for p in pairs], np.int32))


def read_lexicon(path: StrPath, tokens: TokenSet) -> Lexicon:
    """Read lines of a word and its tokens. `WORD(2)` is another pronunciation of `WORD`."""
    unit_of = {
        name: chr(label[0])
        for name, label in zip(tokens.names, tokens.labels, strict=True)
        if label
    }
    listed: dict[str, list[Pronunciation]] = {}
    for number, line in read_lines(path):
        if line.startswith(";;;"):
            continue
        word, *phones = (line if "#" in unit_of else line.partition(" #")[0]).split()
        if lacking := [phone for phone in phones if phone not in unit_of]:
            raise error_at(path, f"{word} has {lacking[0]!r}, which is not a token", number)
        # The search allows gaps before any word.
        if not (units := "".join(map(unit_of.__getitem__, phones)).lstrip(chr(GAP))):
            raise error_at(path, f"{word} has no pronunciation", number)
        if units not in (known := listed.setdefault(canonical(_VARIANT.sub("", word)), [])):
            known.append(units)
    if not listed:
        raise error_at(path, "the lexicon is empty")
    return Lexicon(tokens, listed)
