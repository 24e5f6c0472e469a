"""The English readings of numerals. The shares are estimates for American speech."""

import re
from functools import lru_cache

from num2words import num2words

from wfstlm.text.spoken.readings import Readings, either, in_turn

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_LONGEST_CARDINAL = 15  # Longer runs of digits are codes, which are read digit by digit.
_ONE_BEFORE_SCALE = re.compile(r"^one (?=hundred|thousand|[mb]illion|trillion)")


@lru_cache(maxsize=1 << 16)
def number_name(number: int, kind: str = "cardinal") -> str:
    """The name that num2words gives, without its punctuation.

    >>> number_name(1121), number_name(22, "ordinal")
    ('one thousand one hundred and twenty one', 'twenty second')
    """
    return num2words(number, to=kind).replace(",", "").replace("-", " ")


def with_article(readings: Readings) -> Readings:
    """Add "a hundred" to "one hundred", and likewise for the larger scales."""
    return either(
        *((0.55 * share, words) for words, share in readings.items()),
        *((0.45 * share, _ONE_BEFORE_SCALE.sub("a ", words)) for words, share in readings.items()),
    )


def digit_by_digit(digits: str) -> Readings:
    """Each digit by its name, with either "zero" or "oh" throughout."""
    words = " ".join(DIGITS[int(digit)] for digit in digits)
    return either((0.6, words), (0.4, words.replace("zero", "oh")))


def in_pairs(number: int) -> str:
    """A number of three or four digits in the manner of a year.

    >>> in_pairs(1905), in_pairs(250), in_pairs(1500)
    ('nineteen oh five', 'two fifty', 'fifteen hundred')
    """
    high, low = divmod(number, 100)
    return f"{number_name(high)} {'oh ' * (0 < low < 10)}{number_name(low) if low else 'hundred'}"


def _with_optional_and(name: str) -> Readings:
    return either((0.5, name), (0.5, name.replace(" and ", " ")))


def cardinal(number: int) -> Readings:
    """A whole number as an amount."""
    full = _with_optional_and(number_name(number))
    hundreds, rest = divmod(number, 100)
    if 10 < hundreds < 100 and hundreds % 10:
        tail = f" and {number_name(rest)}" if rest else ""
        short = _with_optional_and(f"{number_name(hundreds)} hundred{tail}")
        full = either((0.3 if rest else 0.75, short), (0.7 if rest else 0.25, full))
    elif 0 < hundreds < 10 and rest:
        full = either((0.88, full), (0.12, in_pairs(number)))
    return with_article(full)


def ordinal(number: int) -> Readings:
    """A whole number as a rank."""
    return _with_optional_and(number_name(number, "ordinal"))


def year(number: int) -> Readings:
    """A number from 1000 to 2099 as a year."""
    if number % 1000 == 0:
        return {number_name(number): 1.0}
    if number < 2000:
        return {in_pairs(number): 1.0}
    name = number_name(number)
    short = name.replace(" and ", " ")
    if number < 2010:
        return either((0.7, short), (0.25, name), (0.05, in_pairs(number)))
    if number < 2020:
        return either((0.6, in_pairs(number)), (0.27, short), (0.13, name))
    return either((0.7, in_pairs(number)), (0.25, short), (0.05, name))


def amount(numeral: str) -> Readings:
    """A quantity such as `1,250`, `7.8` or `.25`."""
    whole, _, decimals = numeral.replace(",", "").partition(".")
    if len(whole) > _LONGEST_CARDINAL:
        return in_turn(digit_by_digit(whole), amount(f".{decimals}") if decimals else "")
    if not decimals:
        return cardinal(int(whole))
    tail = digit_by_digit(decimals)
    if not whole or not int(whole):
        zero = either((0.5, ""), (0.5, "zero")) if whole else either((0.75, ""), (0.25, "zero"))
        return in_turn(zero, "point", tail)
    name = with_article(_with_optional_and(number_name(int(whole))))
    half = 0.25 * (decimals == "5" and int(whole) < 100)
    return in_turn(name, either((1 - half, in_turn("point", tail)), (half, "and a half")))


def code(digits: str) -> Readings:
    """Digits that name a thing rather than count, as in `A320` or `007`."""
    if len(digits) > 4 or (digits[0] == "0" and len(digits) > 1):
        return digit_by_digit(digits)
    number = int(digits)
    if number < 100 or number % 1000 == 0:
        return {number_name(number): 1.0}
    if 1900 < number < 2100:
        return year(number)
    return either((0.7, in_pairs(number)), (0.3 * (number % 100 > 0), digit_by_digit(digits)))


def bare_number(numeral: str) -> Readings:
    """A numeral that nothing marks as an amount, a year or a code."""
    if not numeral.isdigit():
        return amount(numeral)
    if numeral[0] == "0" or len(numeral) > 7:
        return digit_by_digit(numeral)
    number = int(numeral)
    if 1500 < number < 2100:
        return year(number)
    if number > 1000 and number % 100:
        return either((0.5, cardinal(number)), (0.5, code(numeral)))
    return cardinal(number)


def plural(readings: Readings) -> Readings:
    """Readings with their last word in the plural, as in "the nineties"."""
    return {
        re.sub(r"(?<=x)$", "e", re.sub(r"y$", "ie", words)) + "s": share
        for words, share in readings.items()
    }


def fraction(numerator: int, denominator: int) -> Readings:
    """A proper fraction."""
    name = {2: "half", 4: "quarter"}.get(denominator) or number_name(denominator, "ordinal")
    name = name.removeprefix("one ")
    if numerator > 1:
        return {f"{number_name(numerator)} {name}s": 1.0}
    article = "an" if name[0] == "e" else "a"
    return either((0.45, f"{article} {name}"), (0.4, f"one {name}"), (0.4 * (name == "half"), name))
