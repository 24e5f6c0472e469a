"""Rules that write English numbers, money, dates, times and addresses as people do.

The rules never add a currency that was not said, except to the first half of a range.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from wfstlm.text.spoken import english_parsing as parse
from wfstlm.text.spoken.english_numbers import number_name
from wfstlm.text.spoken.english_parsing import Quantity, word_at
from wfstlm.text.spoken.english_tables import MONTHS, SCALES

Pieces = list[tuple[str, int]]
"""Written words, each with the position after the last spoken word that it stands for."""

_SIGNS = {"dollar": "$", "dollars": "$", "euro": "€", "euros": "€"}
_AFTER_AMOUNT = frozenset({*_SIGNS, *SCALES, "percent", "point", "hundred", "cents"})
_DECADES = {number_name(tens)[:-1] + "ies": tens for tens in range(20, 100, 10)}
_MONTHS = {month.lower(): month for month in MONTHS}
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_DOMAINS = frozenset({"com", "org", "net", "gov", "edu", "io"})

USUAL_SPELLINGS = {
    **{name.lower(): name for name in (*MONTHS, *_WEEKDAYS) if name not in ("March", "May")},
    **{word.lower(): word for word in ("I", "I'm", "I'll", "I've", "I'd")},
    **{f"q {number_name(quarter)}": f"Q{quarter}" for quarter in range(1, 5)},
    "u s": "U.S.",
    "u k": "U.K.",
}
"""The spellings that hold unless the user's text has others."""


@dataclass(frozen=True)
class Style:
    """The choices in which writers of English differ.

    `units` maps the name of a unit to what follows the numeral in its place, such as ` mg`.
    """

    percent_sign: bool = True
    pound_sign: bool = False
    ordinal_days: bool = False
    least_numeral: int = 10
    units: Mapping[str, str] = field(default_factory=dict)


def _suffixed(number: int) -> str:
    suffixes = {} if 10 < number % 100 < 14 else {1: "st", 2: "nd", 3: "rd"}
    return f"{number}{suffixes.get(number % 10, 'th')}"


def _pieces(amount: Quantity, before: str, after: str, end: int) -> Pieces:
    if amount.scale:
        return [(before + amount.numeral, amount.numeral_end), (amount.scale + after, end)]
    return [(before + amount.numeral + after, end)]


def _cents(words: Sequence[str], at: int) -> parse.Found:
    """The cents that follow the name of a currency."""
    found = parse.below_hundred(words, at + (word_at(words, at) == "and"))
    if found and word_at(words, found[1]) in ("cent", "cents"):
        return found[0], found[1] + 1
    found = parse.two_digits(words, at)
    return found if found and word_at(words, found[1]) not in _AFTER_AMOUNT else None


def _marked(words: Sequence[str], amount: Quantity, style: Style) -> Pieces:
    """A quantity with the sign of the currency or percentage that follows it."""
    name, end = word_at(words, amount.end), amount.end + 1
    whole = "." not in amount.numeral and not amount.scale
    if sign := _SIGNS.get(name, "£" * (style.pound_sign and name in ("pound", "pounds"))):
        if whole and amount.value < 1000 and (cents := _cents(words, end)):
            return [(f"{sign}{amount.numeral}.{cents[0]:02}", cents[1])]
        return _pieces(amount, sign, "", end)
    if name in ("cent", "cents") and whole and amount.value < 100:
        return [(f"$0.{int(amount.value):02}", end)]
    if name == "percent" or (name, word_at(words, end)) == ("per", "cent"):
        if style.percent_sign:
            return _pieces(amount, "", "%", end + (name == "per"))
        return _pieces(amount, "", "", amount.end)
    return []


def _range(words: Sequence[str], at: int, low: Quantity, style: Style) -> Pieces:
    """A range whose sign or scale was said only once, as in "five to six percent"."""
    link = word_at(words, low.end)
    if link != "to" and (link, word_at(words, at - 1)) != ("and", "between"):
        return []
    high = parse.quantity(words, low.end + 1)
    if not high or not (second := _marked(words, high, style)):
        return []
    if not (low.scale and high.scale) and not (low.value < high.value <= 10 * max(low.value, 1)):
        return []
    written = second[0][0]
    if written.startswith("$0.") and high.value >= 1:
        first = [(f"$0.{int(low.value):02}", low.end)] if low.numeral.isdigit() else []
    elif written.endswith("%"):
        first = [] if low.scale else _pieces(low, "", "%", low.end)
    else:
        first = _pieces(low, written[0] * (not written[0].isdigit()), "", low.end)
        if high.scale and not low.scale:
            first.append((high.scale, low.end))
    return first and [*first, (link, low.end + 1), *second]


def _amount(words: Sequence[str], at: int, style: Style) -> Pieces:
    if words[at] == "a" and word_at(words, at + 1) == "dollar":
        cents = _cents(words, at + 2)
        return [(f"$1.{cents[0]:02}", cents[1])] if cents else []
    if not (amount := parse.quantity(words, at)):
        return []
    if pieces := _marked(words, amount, style) or _range(words, at, amount, style):
        return pieces
    if unit := style.units.get(word_at(words, amount.end)):
        if unit[0] == " ":
            return [*_pieces(amount, "", "", amount.end), (unit[1:], amount.end + 1)]
        return _pieces(amount, "", unit, amount.end + 1)
    said = words[at : amount.end]
    # These are idioms more often than figures: "at this point two", "a million", "one and a half".
    vague = said[0] == "point" or (said[0] == "a" and len(said) == 2) or said[-1] == "half"
    small = amount.numeral.isdigit() and not amount.scale and amount.value < style.least_numeral
    if vague or small:
        return [] if len(said) == 1 or said[0] == "point" else _as_said(words, at, amount.end)
    if amount.numeral == "2,000" and word_at(words, at - 1) in ("in", "since", "year", "until"):
        return _pieces(Quantity("2000", amount.numeral_end, amount.scale), "", "", amount.end)
    return _pieces(amount, "", "", amount.end)


def _as_said(words: Sequence[str], at: int, end: int) -> Pieces:
    return [(words[place], place + 1) for place in range(at, end)]


def _year(words: Sequence[str], at: int) -> Pieces:
    if words[at] in ("eighteen", "nineteen", "twenty") and word_at(words, at + 1) in _DECADES:
        century = parse.below_hundred(words, at)
        return [(f"{century[0]}{_DECADES[words[at + 1]]}s", at + 2)] if century else []
    found = parse.year(words, at)
    if not found or word_at(words, found[1]) in _AFTER_AMOUNT:
        return []
    return [(str(found[0]), found[1])]


def _date(words: Sequence[str], at: int, style: Style) -> Pieces:
    if (month := _MONTHS.get(words[at])) is None or at + 1 == len(words):
        return []
    if dated := _year(words, at + 1):
        return [(month, at + 1), *dated]
    rank = parse.ordinal(words, at + 1)
    day, end = rank or parse.below_hundred(words, at + 1) or (0, at)
    if not 0 < day <= 31 or word_at(words, end) in (*_AFTER_AMOUNT, "quarter"):
        return []
    dated = _year(words, end) if end < len(words) else []
    verb = month in ("March", "May") and day < 3  # As in "we may first ask".
    if verb and not dated and word_at(words, at - 1) not in ("on", "of", "by", "from", "since"):
        return []
    written = _suffixed(day) if rank and style.ordinal_days else str(day)
    return [(month, at + 1), (written + "," * bool(dated), end), *dated]


def _time(words: Sequence[str], at: int) -> Pieces:
    hour, end = parse.below_hundred(words, at) or (0, at)
    minute, end = parse.two_digits(words, end) or (0, end)
    if not 0 < hour <= 12 or minute > 59:
        return []
    clock = f"{hour}:{minute:02}" if minute else str(hour)
    if word_at(words, end) in ("a", "p") and word_at(words, end + 1) == "m":
        return [(clock, end), (f"{words[end]}.m.", end + 2)]
    if not minute or word_at(words, end) in _AFTER_AMOUNT:
        return []
    return [(clock, end)] if word_at(words, at - 1) == "at" else []


def _code(words: Sequence[str], at: int, style: Style) -> Pieces:
    """Digits that are said one by one, or in the manner of "two fifty"."""
    digits = parse.digit_string(words, at)
    end = at + len(digits)
    if len(digits) == 1 and digits != "0" and (pair := parse.two_digits(words, end)):
        digits, end = f"{digits}{pair[0]}", pair[1]
        if word_at(words, end) in SCALES[1:]:
            amount = Quantity(digits, end, words[end])
            return _marked(words, amount, style) or _pieces(amount, "", "", amount.end)
    is_code = len(digits) > 2 + (words[at] == "oh") and not _year(words, at + 1)
    return [(digits, end)] if is_code and word_at(words, end) not in _AFTER_AMOUNT else []


def _rank(words: Sequence[str], at: int, style: Style) -> Pieces:
    found = parse.ordinal(words, at)
    return [(_suffixed(found[0]), found[1])] if found and found[0] > style.least_numeral else []


def _address(words: Sequence[str], at: int, spellings: Mapping[str, str]) -> Pieces:
    web = list(words[at : at + 4]) == ["w", "w", "w", "dot"]
    end = at + 4 * web + 1
    while word_at(words, end) == "dot" and word_at(words, end + 1):
        end += 2
    names = words[at + 4 * web : end : 2]
    if len(names) < 2 or names[-1] not in _DOMAINS or names[0] in ("the", "a", "of"):
        return []
    first = f"www.{names[0]}" if web else spellings.get(names[0], names[0])
    return [(".".join([first, *names[1:]]), end)]


def write_english(
    words: Sequence[str], at: int, style: Style, spellings: Mapping[str, str]
) -> Pieces:
    """The longest written form that a rule gives for the lower-case words from `at` on.

    >>> write_english("seven point eight billion dollars".split(), 0, Style(), {})
    [('$7.8', 3), ('billion', 5)]
    """
    candidates = (
        _date(words, at, style),
        _year(words, at),
        _time(words, at),
        _amount(words, at, style),
        _code(words, at, style),
        _rank(words, at, style),
        _address(words, at, spellings),
    )
    return max(candidates, key=lambda pieces: pieces[-1][1] if pieces else at)


def cuts_number(words: Sequence[str], at: int, end: int) -> bool:
    """Whether a number that begins among the words from `at` to `end` goes on after them."""
    for place in range(at, end):
        amount, found = parse.quantity(words, place), parse.year(words, place)
        if max(amount.end if amount else 0, found[1] if found else 0) > end:
            return True
    return False
