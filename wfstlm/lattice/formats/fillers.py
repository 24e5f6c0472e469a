"""Which of other recognisers' symbols are words."""

import re

_NO_WORD = re.compile(
    r"""</?s> | !enter | !exit | !?sent[-_](start|end)
    | !null | <eps> | <epsilon> | \#0
    | !sil | <(sil|silence|sp|noise|spoken_noise|v-noise|blk|blank)>
    | \[(?!unk\]).+\] | \+\+.+\+\+""",
    re.VERBOSE | re.IGNORECASE,
)
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")


def spoken(symbol: str) -> str:
    """Return the word without its pronunciation's number, or "" for a marker, null or filler.

    >>> [spoken(each) for each in ("read(2)", "<UNK>", "!SENT_END", "[NOISE]", "new york")]
    ['read', '<UNK>', '', '', 'new_york']
    """
    word = _VARIANT.sub("", "_".join(symbol.split()))
    return "" if _NO_WORD.fullmatch(word) else word
