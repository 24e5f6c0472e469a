"""Rules that read a written English token aloud.

A token is scanned from left to right. At each place the first rule that matches gives the readings
of its match, and what no rule matches is silent.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable

import regex

from wfstlm.text.normalize import find_words
from wfstlm.text.spoken import english_numbers as numbers
from wfstlm.text.spoken.english_tables import (
    ABBREVIATIONS,
    CURRENCIES,
    MONTHS,
    SCALES,
    SHORT_SCALES,
    SYMBOLS,
    TITLES,
    UNITS,
)
from wfstlm.text.spoken.readings import Readings, either, in_turn, without_accents


def _any_of(names: Iterable[str]) -> str:
    return f"(?:{'|'.join(map(re.escape, sorted(names, key=len, reverse=True)))})"


_NUMBER = r"(?:(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?|(?<![\w.])\.\d+)"
_CURRENCY, _UNIT, _SCALE = _any_of(CURRENCIES), _any_of(UNITS), f"(?i:{_any_of(SCALES)})"
_MONEY_SCALE = rf"(?:[ -]?{_SCALE}|(?i:{_any_of(SHORT_SCALES)}| [bm]n))\b"
MONTH = rf"(?:{_any_of(MONTHS)}|{_any_of(['Sept', *(month[:3] for month in MONTHS)])}\.?)"
_DAY = r"(?:3[01]|[12]\d|0?[1-9])"
_YEAR = r"(?:1\d|20)\d\d(?!\w)"
_TO = r"(?: to | and | ?[-\u2013] ?)"
_NOON = r"(?i:[ap]\.m\b\.?|[ap]m\b)"
_NO_MORE_DIGITS = r"(?![\w%]|[.,:/]\d)"
_DOMAIN = r"(?:com|org|net|gov|edu|io|ai|co|info|tv|uk|de|ca|eu|us)"

PHRASES = re.compile(
    r"(?<![\w.,])(?=[\d$€£¥₹₩₽A-Z])(?:"
    rf"{_CURRENCY} ?{_NUMBER}(?:{_MONEY_SCALE})?(?:{_TO}{_CURRENCY}{_NUMBER}(?:{_MONEY_SCALE})?)?"
    rf"(?: (?:dollars|euros|pounds)\b)?"
    rf"|{MONTH} {_DAY}(?:st|nd|rd|th)?{_NO_MORE_DIGITS}|Nos?\. \d"
    rf"|(?=\d)(?:\d\d?(?::\d\d)? {_NOON}|\d+ \d/\d\d?\b(?!/)|{_DAY} {MONTH}(?= {_YEAR})"
    rf"|{_NUMBER}(?:%{_TO}{_NUMBER}%| (?:{_SCALE}|{_UNIT}(?![-&'.]\w)|[%€])(?!\w))))"
)
"""Matches what is read as a whole although it may hold spaces."""

INNER_STOP = re.compile(
    r"\.(?:(?<=\b(?:e\.g|i\.e|[ap]\.m|Gov|Sen|Rep|Fig|Vol)\.)(?= [^TWI])"
    r"|(?<=\bMt\.)|(?<=approx\.)) "
)
"""Matches a stop that ends no sentence, and the space after it."""

_Rule = Callable[[regex.Match[str]], Readings | str]
_RULES: list[tuple[regex.Pattern[str], _Rule]] = []


def _rule(pattern: str) -> Callable[[_Rule], _Rule]:
    def register(function: _Rule) -> _Rule:
        _RULES.append((regex.compile(pattern), function))
        return function

    return register


def _equally(choices: Iterable[str]) -> Readings:
    return either(*((1.0, choice) for choice in choices))


@_rule(
    r"(?i)(?<![\w.])(?:https?://|(?=www\.|[\w.+-]+@[\w-]+\.\w"
    rf"|[\w.-]*\w\.(?-i:{_DOMAIN})(?!\w)))(\S+)"
)
def _address(match: regex.Match[str]) -> Readings:
    names = {".": "dot", "/": "slash", "-": "dash", "_": "underscore", "@": "at", "www": "w w w"}
    parts = regex.findall(r"[\p{L}']+|\d+|[./_@-]", match[1].lower().rstrip("/."))
    return in_turn(*(numbers.code(p) if p.isdecimal() else names.get(p, p) for p in parts))


def _money(currency: str, numeral: str, scale: str | None, named: float = 0.65) -> Readings:
    """An amount of money. Transcribers add the sign where the speaker left the currency out."""
    one, many, *cent = CURRENCIES[currency]
    whole, _, decimals = numeral.replace(",", "").partition(".")
    if scale or len(whole) > 4:
        scale = (scale or "").strip(" -").lower()
        size = numbers.with_article(
            in_turn(numbers.amount(numeral), SHORT_SCALES.get(scale, scale))
        )
        return in_turn(size, either((named, many), (1 - named, "")))
    units = int(whole or 0)
    name = either((1, f"one {one}"), (2 * (one == "dollar"), f"a {one}"))
    name = name if units == 1 else in_turn(numbers.cardinal(units), many)
    if not decimals.strip("0"):
        return either((0.85, name), (0.15 * (named < 1), numbers.cardinal(units)))
    if len(decimals) != 2 or not cent:
        return in_turn(numbers.amount(numeral), either((named, many), (1 - named, "")))
    hundredths = numbers.number_name(int(decimals))
    cents = f"{hundredths} {cent[int(decimals) > 1]}"
    if not units:
        return {cents: 1.0}
    short = "oh " * (decimals[0] == "0") + hundredths
    return either(
        (0.25 if units == 1 else 0.6, in_turn(name, "and", cents)),
        (0.6 if units == 1 else 0.1, in_turn(name, short)),
        (0.15 if units == 1 else 0.3, in_turn(numbers.cardinal(units), short)),
    )


@_rule(
    rf"(?<!\p{{L}})({_CURRENCY}) ?((?>{_NUMBER}))({_MONEY_SCALE})?"
    rf"(?:({_TO})(?:\1|(?<! ))((?>{_NUMBER}))(?!%)({_MONEY_SCALE})?)?(?!s\b)"
    r"( (?:dollars|euros|pounds)\b)?"
)
def _sum_or_range(match: regex.Match[str]) -> Readings:
    currency, low, low_scale, link, high, high_scale, said = match.groups()
    named = 1.0 if said else 0.65
    if not link:
        return _money(currency, low, low_scale, named)
    link = "and" if "and" in link else "to"
    first = _money(currency, low, low_scale, 0.3)
    if low_scale in (high_scale, None) and (high_scale or not re.search(r"\.\d\d$", low)):
        first = either((0.6 if low_scale else 9, numbers.amount(low)), (0.4, first))
    elif cents := re.fullmatch(r"0?\.(\d\d)", low):
        first = either((0.5, numbers.number_name(int(cents[1]))), (0.5, first))
    return in_turn(first, link, _money(currency, high, high_scale, named))


@_rule(rf"({_NUMBER}) ?([€£$])(?!\d)")
def _sum_before_its_sign(match: regex.Match[str]) -> Readings:
    return _money(match[2], match[1], None, 1.0)


def _month(written: str) -> str:
    return next(month for month in MONTHS if month.startswith(written[:3])).lower()


def _day(day: str) -> Readings:
    return either((0.8, numbers.ordinal(int(day))), (0.2, numbers.cardinal(int(day))))


@_rule(rf"({MONTH}) ({_DAY})(st|nd|rd|th)?(?!\d)")
def _month_and_day(match: regex.Match[str]) -> Readings:
    return in_turn(_month(match[1]), numbers.ordinal(int(match[2])) if match[3] else _day(match[2]))


@_rule(rf"({_DAY}) ({MONTH})")
def _day_and_month(match: regex.Match[str]) -> Readings:
    of = in_turn("the", numbers.ordinal(int(match[1])), "of")
    return in_turn(either((0.6, of), (0.4, _day(match[1]))), _month(match[2]))


@_rule(
    rf"(?P<year>(?:19|20)\d\d)-(?P<month>0[1-9]|1[0-2])-(?P<day>{_DAY})(?!\d)"
    rf"|(?:(?P<month>1[0-2]|0?[1-9])/(?P<day>{_DAY})|(?P<day>{_DAY})[./](?P<month>1[0-2]|0?[1-9]))"
    rf"(?:[./](?P<year>{_YEAR})|/(?P<year>\d\d)(?!\d))"
)
def _numeric_date(match: regex.Match[str]) -> Readings:
    month = MONTHS[int(match["month"]) - 1].lower()
    return in_turn(month, numbers.ordinal(int(match["day"])), numbers.bare_number(match["year"]))


@_rule(rf"(2[0-4]|[01]?\d)(?::([0-5]\d)(?!\d)|(?= ?{_NOON}))(?: ?({_NOON}))?")
def _time(match: regex.Match[str]) -> Readings:
    hour, minute = int(match[1]), int(match[2] or 0)
    noon = f"{match[3][0].lower()} m" if match[3] else ""
    if minute:
        return in_turn(numbers.in_pairs(100 * hour + minute), noon)
    sharp = "hundred" if hour > 12 else "" if noon else either((0.7, "o'clock"), (0.3, ""))
    return in_turn(numbers.number_name(hour), sharp, noon)


@_rule(r"(?:1-)?(?:\d{3}[-.]){2}\d{4}(?!\d)|(?!\d+0-\d+0\b)\d{3}-\d{4}(?!\d)")
def _telephone(match: regex.Match[str]) -> Readings:
    spelled = numbers.digit_by_digit(re.sub(r"\D", "", match[0]))
    tollfree = re.compile(r"^(one )?eight (zero zero|oh oh)")
    return either(*((p, tollfree.sub(r"\1eight hundred", words)) for words, p in spelled.items()))


@_rule(r"\d+(?:\.\d+){2,}")
def _version(match: regex.Match[str]) -> Readings:
    parts = [numbers.code(part) for part in match[0].split(".")]
    return _equally(f" {dot} ".join(next(iter(part)) for part in parts) for dot in ("point", "dot"))


@_rule(rf"({_NUMBER})(%?)({_TO})({_NUMBER}) ?%")
def _percent_range(match: regex.Match[str]) -> Readings:
    first = either((0.6, ""), (0.4 * bool(match[2]), "percent"))
    link = "and" if "and" in match[3] else "to"
    return in_turn(numbers.amount(match[1]), first, link, numbers.amount(match[4]), "percent")


@_rule(r"(\d{1,3}(?:,\d{3}){1,3}|\d{1,9})(?i:st|nd|rd|th)(s?)(?!\p{L})")
def _ordinal(match: regex.Match[str]) -> Readings:
    rank = numbers.ordinal(int(match[1].replace(",", "")))
    return numbers.plural(rank) if match[2] else rank


@_rule(r"(\d{1,3}(?:,000)+|\d{1,4})'?s(?!\p{L})")
def _decade(match: regex.Match[str]) -> Readings:
    return numbers.plural((numbers.amount if "," in match[1] else numbers.code)(match[1]))


@_rule(r"24/7|9/11|50/50|(?<!\d)(?:401|403)\(?[kKb]\)?")
def _idiom(match: regex.Match[str]) -> Readings:
    parts = re.findall(r"\d+|[a-z]", match[0].lower())
    return in_turn(*(next(iter(numbers.code(p))) if p.isdigit() else p for p in parts))


@_rule(r"(?:(\d{1,3})[ -])?([1-9]\d?)/([2-9]|10|16|32|64|100)(?![\d/])(?:(?:st|nd|rd|th)s?\b)?")
def _fraction(match: regex.Match[str]) -> Readings:
    whole, above, below = match[1], int(match[2]), int(match[3])
    if above >= below:
        return in_turn(*(numbers.code(part) for part in match.groups() if part))
    parts = numbers.fraction(above, below)
    if not whole:
        return parts
    return in_turn(numbers.cardinal(int(whole)), "and", next(w for w in parts if " " in w))


def _unit(written: str, many: bool) -> str:
    names = UNITS[written]
    return (names[1] if len(names) > 1 else names[0] + "s") if many else names[0]


@_rule(rf"(?<!\p{{L}})({_NUMBER})([ -]?)({_UNIT})(?![\p{{L}}\d])((?:/(?:{_UNIT}|s|day)\b)*)")
def _measure(match: regex.Match[str]) -> Readings:
    numeral, space, unit, rates = match.groups()
    name: Readings | str = _unit(unit, numeral != "1" and space != "-")
    if len(unit) == 1 and unit.isalpha() and not rates:
        name = either((0.5, name), (0.25, unit.lower()), (0.25 * (unit == "m"), "million"))
    per = (
        "per " + (_unit(rate, False) if rate in UNITS else {"s": "second"}.get(rate, rate))
        for rate in rates.split("/")[1:]
    )
    return in_turn(numbers.amount(numeral), name, *per)


@_rule(rf"(?<!\p{{L}})({_NUMBER})(?: ?({_SCALE}|%|bn)|([xX]))(?![\p{{L}}\d])")
def _scaled(match: regex.Match[str]) -> Readings:
    name = (match[2] or "").lower().replace("%", "percent").replace("bn", "billion")
    after = either((0.6, "times"), (0.4, "x")) if match[3] else name
    return numbers.with_article(in_turn(numbers.amount(match[1]), after))


@_rule(r"(?<=\p{L}-?)\d+(?![\d%]|[.,]\d)|(?<=')\d\d(?!\d)|\d{3,}(?=\p{Lu})")
def _code(match: regex.Match[str]) -> Readings:
    return numbers.code(match[0])


@_rule(_NUMBER)
def _number(match: regex.Match[str]) -> Readings:
    return numbers.bare_number(match[0])


@_rule(r"(?<=\d%?)[-\u2013](?=[\d$])|(?<=\d):(?=\d)")
def _range(match: regex.Match[str]) -> Readings:
    return either((0.8, "to"), (0.2, ""))


@_rule(r"^[-\u2212](?=[$€£]?\.?\d)")
def _minus(match: regex.Match[str]) -> Readings:
    return _equally(["minus", "negative"])


@_rule(r"(?:#|Nos?\. )(?=\d)|(?<=\b[A-G])#|^[~<>](?=[$€£]?\.?\d)|(?<=\d)x(?=\d)|\bw/o?(?!\w)")
def _sign(match: regex.Match[str]) -> str:
    names = {"~": "about", "<": "less than", ">": "more than", "x": "by"}
    names |= {"w/": "with", "w/o": "without"}
    after_letter = match[0] == "#" and match.start() > 0
    return "sharp" if after_letter else names.get(match[0], "number")


@_rule(rf"(?<!\p{{L}})(?:({_any_of(ABBREVIATIONS)})|({_any_of(TITLES)})(?![\p{{L}}']))")
def _abbreviation(match: regex.Match[str]) -> Readings:
    return _equally(ABBREVIATIONS[match[1]] if match[1] else TITLES[match[2]])


@_rule(rf"{_any_of(SYMBOLS)}(?<!\p{{Greek}}{{2}})(?!(?<=\p{{Greek}})\p{{Greek}})")
def _symbol(match: regex.Match[str]) -> Readings | str:
    before_number = match.string[match.end() : match.end() + 1].isdigit()
    return "" if match[0] in CURRENCIES and before_number else _equally(SYMBOLS[match[0]])


@_rule(r"(?:(?![\u03b1-\u03c9](?<=\p{Latin}.))[\p{L}\p{M}])+(?:(?:\.?')\p{L}+)*")
def _word(match: regex.Match[str]) -> str:
    word = unicodedata.normalize("NFKC", match[0]).lower().replace(".", "")
    return word if word.isascii() else " ".join(find_words(without_accents(word)))


_PLAIN_WORD = re.compile(r"[A-Z]?[a-z]+(?:'[a-z]+)?")
_VULGAR_FRACTION = re.compile("[¼-¾⅐-⅞]")
_OTHER_DIGIT = re.compile(r"(?![0-9])[\d₀-₉]")


def read_english(token: str) -> Readings:
    """The readings of a written token, likeliest first.

    >>> list(read_english("$7.8 billion"))
    ['seven point eight billion dollars', 'seven point eight billion']
    >>> list(read_english("Q4")), list(read_english("AT&T"))
    (['q four'], ['at and t'])
    """
    if _PLAIN_WORD.fullmatch(token) and token not in TITLES:
        return {token.lower(): 1.0}
    token = _OTHER_DIGIT.sub(lambda digit: str(unicodedata.digit(digit[0])), token)
    token = _VULGAR_FRACTION.sub(
        lambda sign: " " + unicodedata.normalize("NFKC", sign[0]).replace("\u2044", "/"), token
    )
    parts, at = [], 0
    while at < len(token):
        for pattern, rule in _RULES:
            if match := pattern.match(token, at):
                parts.append(rule(match))
                at = match.end()
                break
        else:
            at += 1
    return in_turn(*parts)
