"""The labels of a CTC model, and the units that they stand for.

Graphs read units: the gap between words (unit 0) and then letters or phones. A word piece is a
string of units, so every segmentation of a word follows the same path through the graph.
"""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cached_property

from wfstlm.graph.byte_letters import GPT2, ICEFALL, ByteLetters
from wfstlm.runtime.errors import WfstlmError, require, some
from wfstlm_kernels.fst.flat_fst import GAP

BLANKS = (
    "<blank>",
    "<blk>",
    "<ctc_blank>",
    "[blank]",
    "<pad>",
    "[pad]",
    "<b>",
    "<eps>",
    "<epsilon>",
)
_FIRST_BLANKS = ("_", "-", "\u03b5")  # Anywhere but first, these may be letters or gaps.
_GAPS = ("|", " ", "<space>", "[space]", "\u2581", "\u0120", "_")
_WORD_STARTS = ("\u2581", "\u0120")
_SPECIAL = re.compile(r"<.+>|\[.+\]|")
_GAP_NAME = re.compile(
    r"[|\s_\u2581\u2423\uff5c]|[<\[](\||_|space|spc?|sep|gap|w[bs]|word[-_]?(boundary|delimiter|sep))[>\]]",
    re.IGNORECASE,
)
_BYTE = re.compile(r"<0x([0-9A-Fa-f]{2})>")
_FEWEST_BYTES = 40  # This many of icefall's letters, with no others, are bytes and no alphabet.


def names_gap(name: str) -> bool:
    """Whether this is one of the usual names of the gap between words."""
    return bool(_GAP_NAME.fullmatch(name))


def find_blank(names: tuple[str, ...], given: str | int | None) -> int:
    """Return the index of the blank, which may be one past the last name."""
    if isinstance(given, str) and given in names:
        return names.index(given)
    if given is not None:
        index = int(given) if re.fullmatch(r"-?\d+", str(given)) else len(names) + 1
        require(-len(names) <= index <= len(names), f"the blank {given!r} is not among the tokens")
        return index if index >= 0 else len(names) + index
    lowered = [name.lower() for name in names]
    for name in (*BLANKS, ""):
        if name in lowered:
            return lowered.index(name)
    if names[0] in _FIRST_BLANKS:
        return 0
    raise WfstlmError(
        f"no token is named like a blank ({some(list(BLANKS), 4)}); give its name or index with "
        f"--blank, or --blank {len(names)} if it comes after these tokens"
    )


@dataclass(frozen=True)
class TokenSet:
    """A token for each column of the scores.

    With `atomic`, for a pronunciation lexicon, each token is one unit. Otherwise tokens are read
    as letters, with SentencePiece's, WordPiece's or BPE's marks of where words begin and end.
    With `legacy`, they are read as for graphs of format versions 1 and 2, which have a single gap
    token, no mark `_`, and no bytes but GPT-2's.

    >>> tokens = TokenSet(("<pad>", "a", "##b", "ab"), blank=0)
    >>> [[tokens.units[unit] for unit in label] for label in tokens.labels]
    [[], ['|', 'a'], ['b'], ['|', 'a', 'b']]
    """

    names: tuple[str, ...]
    blank: int
    atomic: bool = False
    legacy: bool = False

    @cached_property
    def _plain(self) -> list[str]:
        """The names of the tokens that stand for text, unlike `<s>` or `[PAD]`."""
        return [name for name in self.names if not _SPECIAL.fullmatch(name) or "</w>" in name]

    @cached_property
    def word_start(self) -> str | None:
        """The mark that pieces have at the start of a word, if they have one."""
        for mark in _WORD_STARTS:
            if any(name.startswith(mark) and name != mark for name in self._plain):
                return mark
        if self.legacy or any(name.startswith("##") or name.endswith("@@") for name in self._plain):
            return None
        return "_" if any(name[0] == "_" and name[1:].isalpha() for name in self._plain) else None

    @cached_property
    def gaps(self) -> frozenset[str]:
        """The names and the letters that stand for the gap."""
        others = self.names[: self.blank] + self.names[self.blank + 1 :]
        first = self.word_start or next((name for name in _GAPS if name in others), None)
        if self.legacy or (self.atomic and first is not None):
            return frozenset([first] if first else [])
        named = set(filter(names_gap, others))
        if any(n.startswith("##") or n.endswith(("@@", "</w>")) for n in self._plain if n[2:]):
            named = named if self.word_start else set()  # `|`, `_` and `[SEP]` are not gaps here.
        elif not named and first is not None:
            named = {first}
        if self.word_start:
            return frozenset({self.word_start, *(name for name in named if len(name) > 1)})
        return frozenset(named)

    @cached_property
    def _byte_fallback(self) -> bool:
        """Whether there are tokens such as `<0x41>`, which SentencePiece uses for rare letters."""
        return not (self.legacy or self.atomic) and any(map(_BYTE.fullmatch, self.names))

    @cached_property
    def byte_letters(self) -> ByteLetters | None:
        """If the units are the bytes of UTF-8, the table that names them."""
        if self.atomic:
            return None
        if self.legacy:
            return GPT2 if any(name.startswith("\u0120") for name in self.names) else None
        if self._byte_fallback or "\u0120" in self.gaps:
            return GPT2
        high = {letter for name in self._plain for letter in name if not letter.isascii()}
        high -= self.gaps
        return ICEFALL if len(high) >= _FEWEST_BYTES and high <= set(ICEFALL.letters) else None

    @cached_property
    def _readings(self) -> list[tuple[str | None, ...]]:
        """Each token as the names of its units, with None for the gap."""
        plain, gaps = self._plain, self.gaps
        wordpiece = not gaps and any(n.startswith("##") and len(n) > 2 for n in plain)
        joined = not gaps and any(n.endswith("@@") and len(n) > 2 for n in plain)

        def read(name: str) -> tuple[str | None, ...]:
            if name in gaps:
                return (None,)
            if self.atomic:
                return (name,)
            if self._byte_fallback and (byte := _BYTE.fullmatch(name)):
                return (None if (value := int(byte[1], 16)) == 32 else GPT2.letters[value],)
            if name.endswith("</w>"):
                return (*name[:-4], None)
            if _SPECIAL.fullmatch(name):
                return ()
            if wordpiece:
                return tuple(name[2:]) if name.startswith("##") else (None, *name)
            if joined:
                return tuple(name[:-2]) if name.endswith("@@") else (*name, None)
            return tuple(None if letter in gaps or letter.isspace() else letter for letter in name)

        def as_bytes(name: str) -> tuple[str | None, ...]:
            """Read a token as bytes, so that a letter's piece and its byte tokens match."""
            if not self._byte_fallback or _BYTE.fullmatch(name):
                return read(name)
            return tuple(b for unit in read(name) for b in (GPT2.encode(unit) if unit else [None]))

        return [() if i == self.blank else as_bytes(name) for i, name in enumerate(self.names)]

    @cached_property
    def unit_of(self) -> dict[str | None, int]:
        """The number of each unit by its name. The gap's name is None."""
        names = sorted({unit for reading in self._readings for unit in reading if unit is not None})
        return {None: GAP} | {name: unit for unit, name in enumerate(names, 1)}

    @cached_property
    def units(self) -> tuple[str, ...]:
        """The name of each unit."""
        gap = "<gap>" if "|" in self.unit_of else "|"
        return tuple(gap if name is None else name for name in self.unit_of)

    @cached_property
    def labels(self) -> list[tuple[int, ...]]:
        """The units of each token. The blank and tokens such as `<s>` have none."""
        return [tuple(self.unit_of[unit] for unit in reading) for reading in self._readings]

    def agrees_with(self, model: "TokenSet") -> bool:
        """Whether the columns of `model`, an acoustic model's own tokens, mean what these do."""
        other, shared = replace(model, legacy=self.legacy), min(len(model.names), len(self.names))
        return other.labels[:shared] == self.labels[:shared] and other.least_width <= shared

    @cached_property
    def lone_marks(self) -> frozenset[str]:
        """Punctuation that WordPiece cuts out of a word, so that a gap stands on either side."""
        if not any(name.startswith("##") for name in self.names):
            return frozenset()
        marks = (name for name in self.names if len(name) == 1 and not name.isalnum())
        return frozenset(mark for mark in marks if unicodedata.category(mark)[0] in "PS")

    @cached_property
    def least_width(self) -> int:
        """The fewest columns that scores may have: trailing tokens with no units need none."""
        return 1 + max(i for i, label in enumerate(self.labels) if label or i == self.blank)

    @cached_property
    def has_gap(self) -> bool:
        return any(GAP in label for label in self.labels)
