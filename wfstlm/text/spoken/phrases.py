"""Every reading of a name or a phrase, such as a hotword."""

from itertools import islice, product

import regex

from wfstlm.io.lines import tidy
from wfstlm.text.spoken.readings import UNSAID, without_accents
from wfstlm.text.spoken.tokens import INNER_SPACE, bare_token, join_phrases, token_readings

_MOST_READINGS = 64
_CAPITALS = regex.compile(r"(?<!\p{Lu})\p{Lu}{2,5}(?!\p{Lu}|\p{Ll}{2})")


def written_tokens(phrase: str, language: str) -> list[str]:
    """The tokens of a phrase, some of which may hold spaces."""
    tokens = join_phrases(" ".join(tidy(phrase).split()), language).split()
    return [token.replace(INNER_SPACE, " ") for token in tokens]


def letter_by_letter(token: str) -> str:
    """A token with its short runs of capitals taken apart.

    >>> letter_by_letter("AT&T")
    'A T&T'
    """
    return _CAPITALS.sub(lambda capitals: " ".join(capitals[0]), token)


def all_readings(token: str, language: str) -> list[str]:
    """The readings that a text gives a token, and the rarer ones that a name may have.

    >>> all_readings("AT&T", "en"), all_readings("e-commerce", "en")
    (['at and t', 'a t and t'], ['e commerce', 'ecommerce'])
    """
    if not (bare := bare_token(token.replace("\u2019", "'"))):
        return [""]
    forms = [bare]
    if not regex.fullmatch(r"[\p{L}']+", bare):
        forms += [letter_by_letter(bare), regex.sub(r"^(\p{L})-(?=\p{Ll})", r"\1", bare)]
    readings = (words for form in forms for words in token_readings(form, language))
    return [words for words in dict.fromkeys(readings) if UNSAID not in words]


def joined_readings(choices: list[list[str]]) -> list[str]:
    """The phrases that take one reading of each token, up to a limit."""
    phrases = (" ".join(filter(None, each)) for each in islice(product(*choices), _MOST_READINGS))
    return list(filter(None, phrases))


def phrase_readings(phrase: str, language: str) -> list[str]:
    """The lower-case readings of a phrase, with and without its accents."""
    tokens = written_tokens(phrase, language)
    spoken = joined_readings([all_readings(token, language) for token in tokens])
    return list(dict.fromkeys([*spoken, *map(without_accents, spoken), " ".join(tokens).lower()]))
