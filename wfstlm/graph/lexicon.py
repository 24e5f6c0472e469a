"""How words are written in units: by their spelling, or from a pronunciation lexicon."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from wfstlm.graph.scripts import UNSPACED, is_cjk, is_turkic
from wfstlm.graph.tokens import TokenSet
from wfstlm.io.lines import read_lines
from wfstlm.io.streams import StrPath
from wfstlm.runtime.errors import error_at
from wfstlm.text.vocabulary import Vocabulary, canonical, turkic_lower, turkic_upper
from wfstlm_kernels.core.jit import FloatArray, IntArray, LongArray
from wfstlm_kernels.fst.flat_fst import GAP

Pronunciation = str
"""Units, each as the character with its number. Strings sort, hash and join at C speed."""

_NUMBER = re.compile(r"\d*\.\d+")
_COMMENT = re.compile(r"\s#.*")
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")


def _forms(word: str) -> Iterator[str]:
    """Yield the forms of a word that graphs of format versions 1 and 2 try, in order."""
    yield word
    yield from (cases := (word.lower(), word.upper()))
    yield from (unicodedata.normalize("NFD", form) for form in (word, *cases))


def unit_array(pronunciations: Iterable[Pronunciation]) -> IntArray:
    """Return the units of the pronunciations, end to end."""
    joined = "".join(pronunciations).encode("utf-32-le", "surrogatepass")
    return np.frombuffer(bytearray(joined), np.int32)


@dataclass(frozen=True)
class Entries:
    """Pronunciations in sorted order, with the output label and the cost of each."""

    pronunciations: list[Pronunciation]
    label: IntArray
    cost: FloatArray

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
    costs: dict[tuple[str, Pronunciation], float] = field(default_factory=dict)  # 0 if absent
    cjk: bool = False  # The language is Chinese or Japanese, so no word needs a gap after it.
    turkic: bool = False  # The language has both a dotted and a dotless i, in each case.

    def for_words(self, vocabulary: Vocabulary) -> "Lexicon":
        """Return the same lexicon, with the conventions of the vocabulary's language."""
        if self.listed is not None:
            return self
        return replace(self, cjk=is_cjk(vocabulary), turkic=is_turkic(vocabulary))

    @property
    def cases(self) -> tuple[Callable[[str], str], Callable[[str], str]]:
        """The functions that put a word in lower case and in upper case."""
        return (turkic_lower, turkic_upper) if self.turkic else (str.lower, str.upper)

    @cached_property
    def _letters(self) -> dict[int, int]:
        letters = {ord(name): unit for name, unit in self.tokens.unit_of.items() if name}
        if not self.tokens.legacy and "_" in self.tokens.gaps and len(self.tokens.gaps) > 1:
            letters[ord("_")] = GAP  # With another gap token, `_` may also occur in words.
        return letters

    @cached_property
    def _alphabet(self) -> frozenset[str]:
        return frozenset(map(chr, self._letters))

    def _as_listed(self, word: str) -> str:
        forms = (word, word.lower(), word.upper())
        return next(filter((self.listed or {}).__contains__, forms), word)

    def _spellings(self, word: str) -> list[str]:
        """Return the forms of a word that the tokens can spell, the closest to it first."""
        table, fits = self.tokens.byte_letters, self._alphabet.issuperset
        if self.tokens.legacy:
            written = map(table.encode, _forms(word)) if table else _forms(word)
            return list(filter(fits, written))[:1]
        lower, upper = self.cases
        small = lower(word)
        forms = [word, small, upper(word), upper(small[:1]) + small[1:]]
        if found := list(filter(fits, map(table.encode, forms) if table else forms)):
            return list(dict.fromkeys(found))
        forms += [turkic_lower(word), turkic_upper(word)]
        forms += [unicodedata.normalize(kind, form) for kind in ("NFD", "NFKC") for form in forms]
        return list(filter(fits, map(table.encode, forms) if table else forms))[:1]

    def pronounce(self, word: str) -> list[Pronunciation]:
        """Return a word's pronunciations, or an empty list if it has none.

        Without `listed`, a word is spelled in each case that the tokens have. Failing that, its
        accented letters are decomposed.
        """
        if self.listed is not None:
            return self.listed.get(self._as_listed(word), [])
        tokens, variants = self.tokens, []
        gap = chr(GAP) * tokens.has_gap
        unspaced = not (tokens.legacy or word.isascii()) and UNSPACED.search(word)
        last = "" if unspaced or self.cjk else gap  # The search allows gaps after any word.
        for fitting in self._spellings(word):
            variants.append(fitting.translate(self._letters).strip(chr(GAP)) + last)
            if not tokens.lone_marks.isdisjoint(fitting) and len(fitting) > 1:
                parts = groupby(fitting, lambda letter: letter in tokens.lone_marks)
                pieces = (p for lone, run in parts for p in (run if lone else ["".join(run)]))
                variants.append("".join(piece.translate(self._letters) + gap for piece in pieces))
            if unspaced and gap:  # Some models put a gap between all such characters.
                table = tokens.byte_letters
                each = map(table.encode, table.decode(fitting)) if table else fitting
                variants.append(gap.join(letter.translate(self._letters) for letter in each))
        return [variant for variant in dict.fromkeys(variants) if variant.strip(chr(GAP))]

    def write(self, units: Iterable[int]) -> str:
        """Return the text of spelled units, with a space for each gap."""
        text = "".join([self.tokens.units[unit] if unit != GAP else " " for unit in units])
        if table := self.tokens.byte_letters:
            text = " ".join(map(table.decode, text.split(" ")))
        return unicodedata.normalize("NFC", text)

    def _separate_cases(self, pronounced: list[tuple[int, str, list[Pronunciation]]]) -> None:
        """Keep "Bill" and "bill" apart, if both are words and the tokens can tell them apart."""
        table = self.tokens.byte_letters
        exact = [
            variants
            for _, word, variants in pronounced
            if len(variants) > 1
            and self._alphabet.issuperset(table.encode(word) if table else word)
        ]
        taken = {variants[0] for variants in exact}
        for variants in exact:
            variants[1:] = [variant for variant in variants[1:] if variant not in taken]

    def entries(self, words: Iterable[tuple[int, str]]) -> Entries:
        """Return the sorted entries for pairs of an output label and a word."""
        pronounced = [(label, word, self.pronounce(word)) for label, word in words]
        if self.listed is None and not self.tokens.legacy:
            self._separate_cases(pronounced)
        rows = sorted(
            (units, label, word) for label, word, variants in pronounced for units in variants
        )
        costs = np.zeros(len(rows), np.float32)
        if self.costs:
            costs[:] = [self.costs.get((self._as_listed(row[2]), row[0]), 0) for row in rows]
        return Entries(
            [row[0] for row in rows], np.array([row[1] for row in rows], np.int32), costs
        )


def lexicon_lines(
    path: StrPath, tokens: TokenSet, words: Collection[str] = ()
) -> Iterator[tuple[int, str, list[str]]]:
    """Yield each entry's line number, word and other fields.

    `WORD(2)` is another pronunciation of `WORD`, unless it is one of the `words`.
    """
    comments = not any(name.partition(" ")[0] == "#" for name in tokens.names)
    for number, line in read_lines(path):
        if not line.startswith((";;;", "## ")):
            word, *fields = (_COMMENT.sub("", line) if comments else line).split()
            yield number, canonical(word if word in words else _VARIANT.sub("", word)), fields


def read_lexicon(path: StrPath, tokens: TokenSet) -> Lexicon:
    """Read lines of a word and its tokens."""
    unit_of = {
        name: chr(label[0])
        for name, label in zip(tokens.names, tokens.labels, strict=True)
        if label
    }
    listed: dict[str, list[Pronunciation]] = {}
    for number, word, phones in lexicon_lines(path, tokens):
        if lacking := [phone for phone in phones if phone not in unit_of]:
            hint = "; remove the column of probabilities" * bool(_NUMBER.fullmatch(phones[0]))
            raise error_at(path, f"{word} has {lacking[0]!r}, which is not a token{hint}", number)
        # The search allows gaps before any word.
        if not (units := "".join(map(unit_of.__getitem__, phones)).lstrip(chr(GAP))):
            raise error_at(path, f"{word} has no pronunciation", number)
        if units not in (known := listed.setdefault(word, [])):
            known.append(units)
    if not listed:
        raise error_at(path, "the lexicon is empty")
    return Lexicon(tokens, listed)
