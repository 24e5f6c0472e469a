"""Raw prose in any script to lower-case sentences of words."""

import regex

_TITLES = r"Mr|Mrs|Ms|Messrs|Dr|Prof|St|Rev|Capt|Col|Gen|Lt|Sgt|Mme|Mlle|Sr|Sra|Jr|vs"
_TITLES += r"|No(?=\. \d)|\u0433|\u0443\u043b|\u0441\u0432"  # number; town, street and saint
_CLOSERS = r"[\p{Pe}\p{Pf}\p{Pi}\"'_*]*"
_STOPS = r"[\p{Sentence_Terminal}\u2026]"

_SHORTENED = rf"(?<=\b(?:[^\P{{Lu}}I\u042f]|{_TITLES}))\.(?!\.)"  # An initial, unless it means "I".
_ALWAYS_ENDS = r"[\u3002\uff01\uff1f]+|(?<=\p{Greek});|[?!]+(?= \p{L})"

# A stop ends a sentence unless a small letter comes next, in text that has capitals at all.
_SENTENCE_END = {
    cased: regex.compile(
        rf"(?={_STOPS}|;)(?:(?!{_SHORTENED}){_STOPS}++{_CLOSERS}(?= {follows})|{_ALWAYS_ENDS})"
    )
    for cased, follows in ((True, r"[\p{P} ]{0,99}+(?!\p{Ll})"), (False, ""))
}
_ENDS_PROSE = regex.compile(rf"(?:{_STOPS}|:){_CLOSERS} *$")
_WIDEST_WRAP, _NARROWEST_WRAP = 100, 40

# Scripts that are written without spaces count each character, with its marks, as a word.
_UNSPACED = r"\p{Han}\p{Hiragana}\p{Katakana}\u30fc\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
_LETTER = rf"[[\p{{L}}\p{{M}}\p{{N}}]--[{_UNSPACED}]]"
_TOKEN = regex.compile(
    rf"\n|</?s>|<unk>|{_LETTER}+(?:(?:['\-\u200c\u200d\u05f3\u05f4]|(?<=\p{{Hebrew}})\x22|(?<=\d)[.,:](?=\d)){_LETTER}+)*"
    rf"|[[{_UNSPACED}]&&[\p{{L}}\p{{N}}]]\p{{M}}*",
    regex.VERSION1,
)
_PLAINER = str.maketrans({"\u2019": "'", "\u2010": "-", "\u2011": "-", "\xad": None, "\t": " "})


def _unwrapped(paragraph: str) -> str:
    """Join the lines of a paragraph that was wrapped to a width."""
    lines = paragraph.strip("\n").split("\n")
    if (
        len(lines) > 1
        and _ENDS_PROSE.search(lines[-1])
        and all(_NARROWEST_WRAP <= len(line) <= _WIDEST_WRAP for line in lines[:-1])
    ):
        return paragraph.replace("\n".join(lines), " ".join(lines))
    return paragraph


def plain_paragraphs(text: str) -> str:
    """Make apostrophes, hyphens and tabs plain, and put each wrapped paragraph on one line."""
    text = regex.sub(r"(?m)^ +$", "", text.translate(_PLAINER))
    return "\n\n".join(map(_unwrapped, text.split("\n\n")))


def split_sentences(text: str) -> str:
    """Put each sentence on a line that ends in `</s>`. Blank lines stay."""
    lines = _SENTENCE_END[not text.islower()].sub("\\g<0>\n", text)
    return regex.sub(r"(?<=[^\n])\n", " </s>\n", lines)


def find_words(text: str) -> list[str]:
    """The words and line ends of a text, without its punctuation and symbols."""
    return _TOKEN.findall(text)


def normalize_prose(text: str) -> str:
    """A sentence a line. Blank lines stay, and lines with no word leave only `</s>`.

    >>> normalize_prose('"Well-known, Mr. Holmes?" he asked. It\\'s 3.5 miles!\\n').split("\\n")[:2]
    ['well-known mr holmes he asked </s>', "it's 3.5 miles </s>"]
    """
    words = find_words(split_sentences(plain_paragraphs(text)).lower())
    return " ".join(words).replace(" \n", "\n").replace("\n ", "\n")
