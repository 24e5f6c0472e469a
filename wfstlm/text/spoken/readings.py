"""The ways to say a piece of text, each with its share, and how they combine."""

import unicodedata

Readings = dict[str, float]
"""Lower-case words with spaces between them, and the share of speakers who say them."""

UNSAID = "<unk>"
"""What stands for speech whose words are not known."""

_MOST_READINGS = 12
_BASE_LETTERS = str.maketrans(
    {"ß": "ss", "æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "d", "þ": "th"}
    | {"\u0131": "i"}
)


def _readings(part: Readings | str) -> Readings:
    return {part: 1.0} if isinstance(part, str) else part


def _likeliest(shares: Readings) -> Readings:
    kept = sorted(shares.items(), key=lambda item: -item[1])[:_MOST_READINGS]
    total = sum(share for _, share in kept)
    return {words: share / total for words, share in kept}


def either(*choices: tuple[float, Readings | str]) -> Readings:
    """A mixture of readings, likeliest first. A choice with no weight or no reading is left out.

    >>> either((1, "oh"), (3, "zero"), (0, "nought"))
    {'zero': 0.75, 'oh': 0.25}
    """
    shares: Readings = {}
    for weight, part in choices:
        for words, share in _readings(part).items() if weight else ():
            shares[words] = shares.get(words, 0.0) + weight * share
    return _likeliest(shares)


def in_turn(*parts: Readings | str) -> Readings:
    """The readings of parts that are said one after another, likeliest first.

    >>> in_turn({"one": 0.75, "a": 0.25}, "hundred")
    {'one hundred': 0.75, 'a hundred': 0.25}
    """
    shares = {"": 1.0}
    for part in parts:
        longer: Readings = {}
        for head, head_share in shares.items():
            for tail, share in _readings(part).items():
                words = f"{head} {tail}".strip()
                longer[words] = longer.get(words, 0.0) + head_share * share
        shares = _likeliest(longer)
    return shares


def without_accents(text: str) -> str:
    """Lower-case text with its Latin letters reduced to those of English.

    >>> without_accents("zoë's smørrebrød, чай")
    "zoe's smorrebrod, чай"
    """
    if text.isascii():
        return text
    letters = (
        base if (base := unicodedata.normalize("NFD", letter)[0]).isascii() else letter
        for letter in text.replace("\u0307", "")
    )
    return "".join(letters).translate(_BASE_LETTERS)
