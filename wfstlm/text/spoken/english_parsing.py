"""Finding English numbers in a sequence of spoken words.

Each parser takes the words and a position, and gives what it found there with the position after
it, or None.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from wfstlm.text.spoken.english_numbers import DIGITS, number_name
from wfstlm.text.spoken.english_tables import SCALES

Found = tuple[int, int] | None
"""A value and the position after its last word."""

_SIMPLE = [*range(1, 20), *range(20, 100, 10)]
_CARDINALS = {number_name(value): value for value in _SIMPLE}
_ORDINALS = {number_name(value, "ordinal"): value for value in _SIMPLE}
_DIGIT = {name: str(value) for value, name in enumerate(DIGITS)} | {"oh": "0"}
_SCALE = {name: 1000**power for power, name in enumerate(SCALES, 1)}


@dataclass(frozen=True)
class Quantity:
    """A number as it is written, such as `7.8` with the scale `billion`.

    The words of the numeral end at `numeral_end`, and those of the scale at `end`.
    """

    numeral: str
    numeral_end: int
    scale: str = ""

    @property
    def end(self) -> int:
        return self.numeral_end + bool(self.scale)

    @property
    def value(self) -> float:
        """The value of the numeral, without the scale."""
        return float(self.numeral.replace(",", ""))


def word_at(words: Sequence[str], at: int) -> str:
    """The word at a position, which is empty beyond either end."""
    return words[at] if 0 <= at < len(words) else ""


def below_hundred(words: Sequence[str], at: int) -> Found:
    """A cardinal from 1 to 99."""
    if (value := _CARDINALS.get(word_at(words, at))) is None:
        return None
    units = _CARDINALS.get(word_at(words, at + 1), 10)
    return (value + units, at + 2) if value >= 20 and units < 10 else (value, at + 1)


def two_digits(words: Sequence[str], at: int) -> Found:
    """The second half of a year or a time, from "oh one" to "ninety nine"."""
    oh = word_at(words, at) == "oh"
    found = below_hundred(words, at + oh)
    return found if found and (found[0] < 10) == oh else None


def digit_string(words: Sequence[str], at: int) -> str:
    """The digits that are named one by one from a position on."""
    end = at
    while word_at(words, end) in _DIGIT:
        end += 1
    return "".join(_DIGIT[word] for word in words[at:end])


def _hundreds(words: Sequence[str], at: int, first: bool) -> Found:
    """What may stand before a scale. Only the first group may be "a" or "fifteen hundred"."""
    following = word_at(words, at + 1)
    article = (
        first and word_at(words, at) == "a" and (following == "hundred" or following in _SCALE)
    )
    found = (1, at + 1) if article else below_hundred(words, at)
    if not found or word_at(words, found[1]) != "hundred":
        return found
    if found[0] > 9 and not first:
        return None
    value, end = 100 * found[0], found[1] + 1
    rest = below_hundred(words, end + (word_at(words, end) == "and"))
    if rest and word_at(words, rest[1]) != "hundred":
        return value + rest[0], rest[1]
    return value, end


def cardinal(words: Sequence[str], at: int) -> Found:
    """A whole number.

    >>> cardinal("two thousand and five".split(), 0)
    (2005, 4)
    >>> cardinal("one hundred and two hundred".split(), 0)
    (100, 2)
    """
    if word_at(words, at) == "zero":
        return 0, at + 1
    total, end, last_scale = 0, at, 1000 ** (len(SCALES) + 1)
    while group := _hundreds(words, end + (total > 0 and word_at(words, end) == "and"), not total):
        scale = _SCALE.get(word_at(words, group[1]), 1)
        # In "five million twenty percent" and "two million three million" a new number begins.
        if total and (scale >= last_scale or scale * 1000 < last_scale):
            break
        total, end, last_scale = total + group[0] * scale, group[1] + (scale > 1), scale
        if scale == 1:
            break
    return (total, end) if total else None


def ordinal(words: Sequence[str], at: int) -> Found:
    """An ordinal from 1 to 99."""
    tens, units = _CARDINALS.get(word_at(words, at), 0), _ORDINALS.get(word_at(words, at + 1), 10)
    if tens >= 20 and units < 10:
        return tens + units, at + 2
    return (value, at + 1) if (value := _ORDINALS.get(word_at(words, at))) else None


def year(words: Sequence[str], at: int) -> Found:
    """A year that is said in two halves, or that begins with "two thousand"."""
    century = _CARDINALS.get(word_at(words, at), 0)
    if 17 <= century <= 20 and (rest := two_digits(words, at + 1)):
        return 100 * century + rest[0], rest[1]
    found = cardinal(words, at)
    return found if found and 2000 < found[0] < 2100 and century == 2 else None


def quantity(words: Sequence[str], at: int) -> Quantity | None:
    """A whole or decimal number. Millions and larger scales stay words.

    >>> quantity("seven point eight billion".split(), 0)
    Quantity(numeral='7.8', numeral_end=3, scale='billion')
    """
    whole, end = cardinal(words, at) or (0, at)
    decimals = digit_string(words, end + 1) if word_at(words, end) == "point" else ""
    if decimals.strip("0") or (decimals and end > at):
        end += 1 + len(decimals)
    elif end == at:
        return None
    elif word_at(words, end) == "point" and (pair := two_digits(words, end + 1)):
        decimals, end = f"{pair[0]:02}", pair[1]
    elif list(words[end : end + 3]) == ["and", "a", "half"] and whole < 100:
        decimals, end = "5", end + 3
    if decimals:
        scale = word_at(words, end)
        return Quantity(f"{whole:,}.{decimals}", end, scale if scale in _SCALE else "")
    size = _SCALE.get(words[end - 1], 1)
    if size > 1000 and whole < 10_000 * size:
        return Quantity(f"{whole // size:,}", end - 1, words[end - 1])
    return Quantity(f"{whole:,}", end)
