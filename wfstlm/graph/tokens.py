"""The labels of a CTC model, and the units that they stand for.

Graphs read units: the gap between words (unit 0) and then letters or phones. A word piece is a
string of units, so every segmentation of a word follows the same path through the graph.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property

from wfstlm.io.errors import WfstlmError, require, some
from wfstlm_kernels.fst import GAP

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


def find_blank(names: tuple[str, ...], given: str | int | None) -> int:
    """The index of the blank, which may be one past the last name."""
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

    >>> tokens = TokenSet(("<pad>", "a", "##b", "ab"), blank=0)
    >>> [[tokens.units[unit] for unit in label] for label in tokens.labels]
    [[], ['|', 'a'], ['b'], ['|', 'a', 'b']]
    """

    names: tuple[str, ...]
    blank: int
    atomic: bool = False

    @cached_property
    def _readings(self) -> list[tuple[str | None, ...]]:
        """Each token as the names of its units, with None for the gap."""
        plain = [name for name in self.names if not _SPECIAL.fullmatch(name) or "</w>" in name]
        others = self.names[: self.blank] + self.names[self.blank + 1 :]
        marks = [m for m in _WORD_STARTS if any(n.startswith(m) and n != m for n in plain)]
        gap = marks[0] if marks else next((name for name in _GAPS if name in others), None)
        wordpiece = gap is None and any(n.startswith("##") and len(n) > 2 for n in plain)
        joined = gap is None and any(n.endswith("@@") and len(n) > 2 for n in plain)

        def read(name: str) -> tuple[str | None, ...]:
            if name == gap:
                return (None,)
            if self.atomic:
                return (name,)
            if name.endswith("</w>"):
                return (*name[:-4], None)
            if _SPECIAL.fullmatch(name):
                return ()
            if wordpiece:
                return tuple(name[2:]) if name.startswith("##") else (None, *name)
            if joined:
                return tuple(name[:-2]) if name.endswith("@@") else (*name, None)
            return tuple(None if letter == gap or letter.isspace() else letter for letter in name)

        return [() if index == self.blank else read(name) for index, name in enumerate(self.names)]

    @cached_property
    def unit_of(self) -> dict[str | None, int]:
        names = sorted({unit for reading in self._readings for unit in reading if unit is not None})
        return {None: GAP} | {name: unit for unit, name in enumerate(names, 1)}

    @cached_property
    def units(self) -> tuple[str, ...]:
        gap = "<gap>" if "|" in self.unit_of else "|"
        return tuple(gap if name is None else name for name in self.unit_of)

    @cached_property
    def labels(self) -> list[tuple[int, ...]]:
        """The units of each token. The blank and tokens such as `<s>` have none."""
        return [tuple(self.unit_of[unit] for unit in reading) for reading in self._readings]

    @cached_property
    def byte_level(self) -> bool:
        """Whether the letters stand for the bytes of UTF-8, as in GPT-2's tokens."""
        return not self.atomic and any(name.startswith("\u0120") for name in self.names)

    @cached_property
    def lone_marks(self) -> frozenset[str]:
        """Punctuation that WordPiece cuts out of a word, so that a gap stands on either side."""
        if not any(name.startswith("##") for name in self.names):
            return frozenset()
        marks = (name for name in self.names if len(name) == 1 and not name.isalnum())
        return frozenset(mark for mark in marks if unicodedata.category(mark)[0] in "PS")

    @cached_property
    def least_width(self) -> int:
        """Scores may lack the columns of trailing tokens that stand for nothing."""
        return 1 + max(i for i, label in enumerate(self.labels) if label or i == self.blank)

    @cached_property
    def has_gap(self) -> bool:
        return any(GAP in label for label in self.labels)
