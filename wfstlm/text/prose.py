"""Telling the words of a written transcript, such as Whisper's, from those in spoken form."""

import re
from collections.abc import Sequence

_MARKS = ",;?!\u060c\u061f\u0964\u3001\u3002\uff0c\uff1f"
_MARKED = re.compile(rf"[^\s{_MARKS}][{_MARKS}]+[\"\u201d\u00bb)]?(?!\S)")
_STOP_OR_NUMERAL = re.compile(r"\w\w\.(?!\S)|(?<!\S)[$€£]?\d")
_SHARE = 0.005


def has_punctuation(words: Sequence[str]) -> bool:
    """Whether some words end in a comma or the like, as no word in spoken form does."""
    return len(_MARKED.findall(" ".join(words))) > _SHARE * len(words)


def is_prose(words: Sequence[str]) -> bool:
    """Whether words have punctuation, or else capitals together with full stops or numerals.

    The lexicons of some recognisers have "mr." or "7", and others have capitals.

    >>> [is_prose(text.split()) for text in ("Thank you.", "yes, sir", "mr. lee 7", "das Haus")]
    [True, True, False, False]
    """
    if has_punctuation(words):
        return True
    signs = len(_STOP_OR_NUMERAL.findall(" ".join(words)))
    return signs > _SHARE * len(words) and any(
        word[:1].isupper() and word[1:2].islower() for word in words
    )


def plain_word(word: str) -> str:
    """A written word in lower case and without its outer punctuation, which may leave nothing.

    >>> [plain_word(word) for word in ('"Amazon,"', "U.S.", "$7.8", "--")]
    ['amazon', 'u.s', '$7.8', '']
    """
    from wfstlm.text.spoken.tokens import bare_token  # Words in spoken form need no such rules.

    return bare_token(word.replace("\u2019", "'")).rstrip(".").lower()
