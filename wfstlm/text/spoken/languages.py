"""Which language a text is in, and the reading of numerals in languages other than English."""

import re
from functools import cache, lru_cache

import regex
from num2words import CONVERTER_CLASSES, num2words

from wfstlm.runtime.errors import require
from wfstlm.text.normalize import find_words
from wfstlm.text.spoken.readings import UNSAID, Readings, either, in_turn

# These are the ISO 639-1 codes for which num2words has another name.
_LIBRARY_CODES = {"kk": "kz", "nb": "no", "nn": "no"}
_ENGLISH_WORDS = frozenset({"the", "and", "of", "that", "with", "you", "this", "is", "are", "our"})
_ENGLISH_MARGIN = 15.0  # A few names and figures say too little to choose another language.
_DECIMAL_POINT = frozenset({"am", "bn", "cy", "es_GT", "es_NI", "he", "ja", "kn", "ko", "te", "th"})
_LONGEST_NUMERAL = 15

_PERCENT = {
    "de": "prozent",
    "fr": "pour cent",
    "es": "por ciento",
    "it": "per cento",
    "pt": "por cento",
    "ca": "per cent",
    "ro": "la sută",
    "nl": "procent",
    "sv": "procent",
    "da": "procent",
    "no": "prosent",
    "fi": "prosenttia",
    "pl": "procent",
    "cs": "procent",
    "sk": "percent",
    "sl": "odstotkov",
    "hu": "százalék",
    "id": "persen",
    "vi": "phần trăm",
    "ru": "процентов",
    "uk": "відсотків",
    "ko": "퍼센트",
    "ja": "パーセント",
}
_EURO_AND_DOLLAR = {
    "de": ("euro", "dollar"),
    "fr": ("euros", "dollars"),
    "es": ("euros", "dólares"),
    "it": ("euro", "dollari"),
    "pt": ("euros", "dólares"),
    "nl": ("euro", "dollar"),
    "ru": ("евро", "долларов"),
}

PHRASES = re.compile(
    r"(?<![\w.,])(?:\d{1,3}(?: \d{3})+(?!\d)(?:,\d+)?|\d[\d.,]*(?= [%€$]))( [%€$])?"
)
"""Matches a numeral with spaces between its thousands, or before its sign."""

_PLAIN_WORD = re.compile("[A-Za-z\xc0-\xd6\xd8-\xf6\xf8-\u012f\u0400-\u0481]+")
_STRESS_MARK = re.compile("(?<=[\u0400-\u0481])[\u0300\u0301]")
_PIECE = regex.compile(
    r"(?P<before>[€$])?(?P<numeral>\d{1,3}(?: \d{3})+(?!\d)(?:,\d+)?|\d+(?:[.,]\d+)*)"
    r"(?: ?(?P<after>[%€$])|(?P<ordinal>-(?:й|ый|ой|ий)|er|e|ème|\.?º|de|ste)(?!\p{L})"
    r"|-\p{Cyrillic}{1,3}(?!\p{L}))?|[^\d€$]+"
)


def language_code(language: str) -> str:
    """The code under which the rules of a language are kept.

    >>> language_code("pt-BR"), language_code("de_AT"), language_code("EN-gb")
    ('pt_BR', 'de', 'en')
    """
    match = re.fullmatch(r"([A-Za-z]{2,3})(?:[-_]([A-Za-z0-9]{2,4}))?", language)
    require(match, f"{language!r} is not a language code such as en, de or pt-BR")
    assert match is not None
    base = _LIBRARY_CODES.get(match[1].lower(), match[1].lower())
    regional = f"{base}_{(match[2] or '').upper()}"
    return regional if regional in CONVERTER_CLASSES and base != "en" else base


def has_rules(language: str) -> bool:
    """Whether numerals can be read in the language with this `language_code`."""
    return language in CONVERTER_CLASSES


def detect_language(sample: str) -> str:
    """The `language_code` of some text. Plain English is told without loading the classifier."""
    words = sample.lower().split()
    common = [word for word in words if word in _ENGLISH_WORDS]
    if len(common) > 0.07 * len(words) and len(set(common)) > 2:
        return "en"
    import py3langid

    # Numerals and repetition would make the classifier sure of what a few words cannot show.
    sample = " ".join(dict.fromkeys(regex.findall(r"[\p{L}\p{M}']+", sample)))
    ranked = py3langid.rank(sample)
    best, score = ranked[0]
    margin = _ENGLISH_MARGIN * (1 if has_rules(language_code(best)) else 3)
    may_be_english = not regex.search(r"[^\p{Latin}\p{M}' ]", sample)
    if best == "zxx" or (may_be_english and score - dict(ranked)["en"] < margin):
        return "en"
    return language_code(best)


def _words(text: str) -> str:
    text = _STRESS_MARK.sub("", text.lower()).replace("i\u0307", "i")
    return " ".join(find_words(text.replace("-", " ")))


@lru_cache(maxsize=1 << 16, typed=True)
def _name(number: float, language: str, kind: str = "cardinal") -> Readings:
    """The name of a number, or no reading where the library has none."""
    try:
        name = _words(num2words(number, lang=language, to=kind))
    except Exception:  # Each language of the library fails in its own way on what it lacks.
        return {}
    return {name: 1.0} if name and not re.search(r"\d", name) else {}


@cache
def number_words(language: str) -> frozenset[str]:
    """The words of which the names of numbers are made."""
    samples: list[float] = [*range(101), *range(200, 1000, 100), 1.5, 2.25]
    samples += [times * 1000**power for times in (1, 2, 5) for power in (1, 2, 3)]
    names = (name for number in samples for name in _name(number, language))
    return frozenset(word for name in names for word in name.split())


def _numeral(numeral: str, language: str, is_ordinal: bool, is_amount: bool) -> Readings:
    thousands = "," if language in _DECIMAL_POINT else "."
    numeral = numeral.replace(" ", "")
    plain = numeral.isdecimal()
    if re.fullmatch(rf"[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+(?:[^\d{thousands}]\d+)?", numeral):
        numeral = numeral.replace(thousands, "")
    parts = re.split("[.,]", numeral)
    if len(parts) > 2:
        return in_turn(*(_numeral(part, language, False, False) for part in parts))
    if len(numeral) > _LONGEST_NUMERAL or (plain and int(numeral[0]) == 0):
        digits = filter(str.isdecimal, numeral)
        return in_turn(*(_name(int(digit), language) or UNSAID for digit in digits))
    if len(parts) == 2:
        if not int(parts[1]):
            return _name(int(parts[0]), language) or {UNSAID: 1.0}
        name = _name(float(".".join(parts)), language)
        # In some languages the library drops the decimals without saying so.
        return name if name and name != _name(int(parts[0]), language) else {UNSAID: 1.0}
    number = int(numeral)
    name = _name(number, language, "ordinal") if is_ordinal else {}
    if plain and not is_amount and 1100 <= number < 2100 and language != "ja":
        name = either((0.75, _name(number, language, "year")), (0.25, _name(number, language)))
    return name or _name(number, language) or {UNSAID: 1.0}


def read_token(token: str, language: str) -> Readings:
    """The readings of a written token in a language other than English.

    A numeral becomes `<unk>` in a language without rules.

    >>> list(read_token("3,5 %", "de")), list(read_token("21", "el"))
    (['drei komma fünf prozent'], ['<unk>'])
    """
    if _PLAIN_WORD.fullmatch(token):
        return {token.lower(): 1.0}
    base = language.partition("_")[0]
    signs = dict(zip("€$", _EURO_AND_DOLLAR.get(base, ()), strict=False))
    signs["%"] = _PERCENT.get(base, "")
    parts: list[Readings | str] = []
    for piece in _PIECE.finditer(token):
        if piece["numeral"] is None:
            parts.append(_words(regex.sub(r"\p{No}", " ", piece[0])))
        elif has_rules(language):
            sign = piece["before"] or piece["after"]
            parts.append(_numeral(piece["numeral"], language, bool(piece["ordinal"]), bool(sign)))
            parts.append(signs.get(sign, ""))
        else:
            parts.append(UNSAID)
    return in_turn(*parts)
