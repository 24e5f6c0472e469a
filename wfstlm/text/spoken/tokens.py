"""Raw prose as sentences of written tokens, and the readings of a token in any language.

A written token is what is read as a whole. It keeps its capitals and its inner punctuation, and may
hold spaces, as `$7.8 billion` does.
"""

import html
import re
from collections import Counter

import regex

from wfstlm.io.lines import tidy
from wfstlm.text.normalize import plain_paragraphs, split_sentences
from wfstlm.text.spoken import english, languages
from wfstlm.text.spoken.english_tables import ABBREVIATIONS
from wfstlm.text.spoken.readings import UNSAID, Readings
from wfstlm.text.vocabulary import SPECIAL, canonical

INNER_SPACE = "\ue000"
"""Stands for a space inside a token, so that splitting at white space keeps the token whole."""

LONGEST_TOKEN = 200
"""A longer run of characters in a spaced script is data rather than speech, and becomes `<unk>`."""

_ESCAPE = re.compile(r"\\u([0-9a-fA-F]{4})")
_ENTITY = re.compile(r"&#?\w{2,8};")
_UNHEARD = re.compile(
    r"(?i)[\[(<] ?(?:unk|inaudible|indiscernible|unintelligible|technical difficult\w+)"
    r"[ \d:]*[\])>]"
)
_SILENT = re.compile(
    r"(?i)[\[(<] ?(?:ph|sic|phonetic|laugh\w*|applause|music|noise|silence|pause|cross-?talk"
    r"|multiple speakers|operator instructions|citation needed|edit) ?[\])>]"
    r"|\[(?<=[a-z.,\]]\[)\d{1,3}\]|\]\(https?://[^\s)]*\)"
    r"|<(?!unk>|/?s>)/?[a-z][a-z0-9]*(?: [^<>\n=]{1,40}=[^<>\n]{0,500})? ?/?>"
)
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_NO_INITIAL = re.compile(r"\.(?:(?<=&[A-Z]\.)|(?<=\d-[A-Z]\.))(?= )")  # As in "R&D." and "10-K."
_DASH = re.compile(r"--+|\u2014|\.\.\.+(?=\w)|\u2026(?=\w)")
_SHOUTED_LINE = regex.compile(r"(?m)^(?=[^\n\p{Ll}]*+$)(?:\S++ ++){2}.+")
_CORE = regex.compile(
    r"(?:^[-\u2212~<>#](?=[$€£]?\.?\d)|(?<!\w)['.](?=\d)|[\w\p{Sc}&%+@=±§°\u00d7÷≈≤≥\p{No}])"
    r"(?:.*(?:[\w\p{Sc}%+°\p{No}]|(?<=\b\p{Lu})#|(?<=\(\w)\)|(?<=\bw)/))?"
)
_DOTTED = regex.compile(r"(?:\b\p{L}\.)+\p{L}$")
UNSPACED = regex.compile(r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}]")

# These are the signs of raw prose, each with the share of the tokens that must show it.
_SIGNS_OF_PROSE = (
    (regex.compile(r"^\W*\p{Lu}\p{Ll}"), 0.01),
    (regex.compile(r"[,;?!\u201d\u00bb\u060c\u061f\u0964]$|[\u3001\u3002\uff0c]|\w{6}\.$"), 0.005),
    (regex.compile(r"^\p{Sc}?\d+(?:[.,]\d+)*%?$"), 0.002),
)


def is_raw(sample: str) -> bool:
    """Whether text has the capitals, the punctuation or the numerals of raw prose.

    >>> is_raw("It rose 5%."), is_raw("mr. <unk> paid $ N in the u.s."), is_raw("IT ROSE")
    (True, False, False)
    """
    counts = Counter(sample.split())
    if not any(regex.search(r"\p{L}", token) for token in counts if token not in SPECIAL):
        return False  # The words of a digit recogniser may be digits.
    lines = [line for line in map(str.rstrip, sample.split("\n")) if line]
    if sum(line[-1] == "." and line[-3:-1].isalnum() for line in lines) > 0.5 * len(lines):
        return True
    return any(
        sum(count for token, count in counts.items() if sign.search(token)) > share * counts.total()
        for sign, share in _SIGNS_OF_PROSE
    )


def _unescaped(match: re.Match[str]) -> str:
    letter = chr(int(match[1], 16))
    return letter if letter.isprintable() else " "


def _without_markup(text: str) -> str:
    text = _ESCAPE.sub(_unescaped, _COLOUR_CODE.sub("", text).replace(INNER_SPACE, " "))
    text = tidy(_ENTITY.sub(lambda match: html.unescape(match[0]).replace("\n", " "), text))
    text = _UNHEARD.sub(f" {UNSAID} ", plain_paragraphs(text.replace("\u2018", "'")))
    return _DASH.sub(" ", _SILENT.sub(" ", text))


def join_phrases(text: str, language: str) -> str:
    """Replace the spaces inside tokens by `INNER_SPACE`."""
    phrases = english.PHRASES if language == "en" else languages.PHRASES
    return phrases.sub(lambda match: match[0].replace(" ", INNER_SPACE), text)


def tokenize(text: str, language: str) -> str:
    """Whole lines of raw prose as a sentence a line. Tokens still have their outer punctuation."""
    text = _SHOUTED_LINE.sub(lambda line: line[0].lower(), _without_markup(text))
    text = join_phrases(text, language)
    if language == "en":
        text = english.INNER_STOP.sub(".\t", text)
    return split_sentences(_NO_INITIAL.sub(" .", text))


def bare_token(token: str) -> str:
    """A token without its outer punctuation. It is empty if nothing else is left.

    >>> [bare_token(token) for token in ['("Q4"),', "U.S.,", "end.", "-5%)", "--"]]
    ['Q4', 'U.S.', 'end', '-5%', '']
    """
    if token.isalnum() or canonical(token) in SPECIAL:
        return token
    if not (core := _CORE.search(token.replace("_", INNER_SPACE) if "@" not in token else token)):
        return ""
    bare = core[0].replace("[", "").replace("]", "")
    keeps_stop = _DOTTED.search(bare[-8:]) or f"{bare}." in ABBREVIATIONS or bare in ("Mr", "Mrs")
    return bare + "." * bool(keeps_stop and core.string[core.end() :].startswith("."))


def token_readings(token: str, language: str) -> Readings:
    """The readings of a `bare_token`, likeliest first."""
    if token in SPECIAL:
        return {token: 1.0}
    if len(token) > LONGEST_TOKEN and not UNSPACED.search(token):
        return {UNSAID: 1.0}
    token = token.replace(INNER_SPACE, " ")
    return (
        english.read_english(token) if language == "en" else languages.read_token(token, language)
    )
