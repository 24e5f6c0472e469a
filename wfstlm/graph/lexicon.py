"""How words are written in units: by their spelling, or from a pronunciation lexicon."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby

import numpy as np

from wfstlm.graph.tokens import TokenSet
from wfstlm.io.errors import error_at
from wfstlm.io.lines import read_lines
from wfstlm.io.streams import StrPath
from wfstlm.text.vocabulary import canonical
from wfstlm_kernels.fst import GAP
from wfstlm_kernels.jit import FloatArray, IntArray, LongArray

Pronunciation = str
"""Units, each as the character with its number. Strings sort, hash and join at C speed."""

_NUMBER = re.compile(r"\d*\.\d+")
_COMMENT = re.compile(r"\s#.*")
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")


# Byte-level BPE shows a printable Latin-1 byte as itself, and the others in turn from U+0100.
_SHOWN = frozenset([*range(33, 127), *range(161, 173), *range(174, 256)])
_HIDDEN = [byte for byte in range(256) if byte not in _SHOWN]
_LETTER_OF_BYTE = {byte: 256 + rank for rank, byte in enumerate(_HIDDEN)}
_BYTE_OF_LETTER = {letter: byte for byte, letter in _LETTER_OF_BYTE.items()}


def _as_byte_letters(word: str) -> str:
    return word.encode().decode("latin-1").translate(_LETTER_OF_BYTE)


def _from_byte_letters(letters: str) -> str:
    data = letters.translate(_BYTE_OF_LETTER).encode("latin-1", "replace")
    return re.sub(r"\s", "\ufffd", data.decode(errors="replace"))


def _forms(word: str) -> Iterator[str]:
    yield word
    yield from (cases := (word.lower(), word.upper()))
    yield from (unicodedata.normalize("NFD", form) for form in (word, *cases))


def unit_array(pronunciations: Iterable[Pronunciation]) -> IntArray:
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
    costs: dict[tuple[str, Pronunciation], float] = field(default_factory=dict)  # unless 0

    @cached_property
    def _letters(self) -> dict[int, int]:
        return {ord(name): unit for name, unit in self.tokens.unit_of.items() if name}

    @cached_property
    def _alphabet(self) -> frozenset[str]:
        return frozenset(map(chr, self._letters))

    def _as_listed(self, word: str) -> str:
        forms = (word, word.lower(), word.upper())
        return next(filter((self.listed or {}).__contains__, forms), word)

    def pronounce(self, word: str) -> list[Pronunciation]:
        """A word that does not fit as it is may fit in lower or upper case, or decomposed."""
        if self.listed is not None:
            return self.listed.get(self._as_listed(word), [])
        written = map(_as_byte_letters, _forms(word)) if self.tokens.byte_level else _forms(word)
        if (fitting := next(filter(self._alphabet.issuperset, written), None)) is None:
            return []
        gap = chr(GAP) * self.tokens.has_gap
        ways = [fitting.translate(self._letters) + gap]
        if not self.tokens.lone_marks.isdisjoint(fitting) and len(fitting) > 1:
            parts = groupby(fitting, lambda letter: letter in self.tokens.lone_marks)
            pieces = (piece for lone, run in parts for piece in (run if lone else ["".join(run)]))
            ways.append("".join(piece.translate(self._letters) + gap for piece in pieces))
        return ways

    def write(self, units: Iterable[int]) -> str:
        """The text of spelled units, with a space for each gap."""
        text = "".join([self.tokens.units[unit] if unit != GAP else " " for unit in units])
        if self.tokens.byte_level:
            text = " ".join(map(_from_byte_letters, text.split(" ")))
        return unicodedata.normalize("NFC", text)

    def entries(self, words: Iterable[tuple[int, str]]) -> Entries:
        """The entries for pairs of a label and a word."""
        rows = sorted(
            (units, label, word) for label, word in words for units in self.pronounce(word)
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
    """Each entry's line, word and other fields.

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
