"""The spoken words that stand for one word of a written transcript, such as Whisper writes."""

from functools import lru_cache

from wfstlm.io.lines import tidy
from wfstlm.text.spoken.tokens import UNSPACED, bare_token, token_readings

_MOST_READINGS = 6


@lru_cache(1 << 16)
def word_readings(word: str, language: str) -> tuple[tuple[str, ...], ...]:
    """Return the ways to say a word that has its capitals and punctuation, likeliest first.

    Punctuation alone has one reading, with no words. A sum's currency may be left out, since it
    is often said after the next word. In a script without spaces each character is a word.

    >>> word_readings('"Q4,"', "en"), word_readings("--", "en")
    ((('q', 'four'),), ((),))
    >>> ("seven", "point", "eight") in word_readings("$7.8", "en")
    True
    """
    if not (token := bare_token(tidy(word).replace("\u2019", "'"))):
        return ((),)
    readings = list(token_readings(token, language))[:_MOST_READINGS]
    if token[0] in "$€£¥" and token[1:2].isdigit():
        readings += list(token_readings(token[1:], language))[:_MOST_READINGS]
    spaced = (UNSPACED.sub(r" \g<0> ", reading) for reading in readings)
    return tuple(dict.fromkeys(tuple(reading.split()) for reading in spaced)) or ((),)
