"""Telling transcripts with an utterance a line and no ids from Kaldi text."""

import re
from collections.abc import Sequence
from itertools import chain

from wfstlm.text.comparison import is_written
from wfstlm.text.recordings import are_mostly_words, bare_word

_OPENERS = """a about after all also an and are as at because but by can could did do does don't
for from go good had has have he hello her here hey hi his how i i'm if in is it it's its just let
let's me my no not now of oh ok okay on one or our please right she so some thank thanks that that's
the their then there these they this those to today uh um was we we're well were what when where
which who why will with would yeah yes you your"""
_COMMON = _OPENERS.split()
# With this many lines, ids are nearly always in sorted order, and first words hardly ever are.
_UNSORTED_LINES = 4


def look_like_ids(names: Sequence[str]) -> bool:
    """Whether most names have a digit or an underscore, as few words do."""
    return 2 * sum(bool(re.search(r"[\d_/]|\.\w{3}", name)) for name in names) > len(names)


def lack_ids(wanted: Sequence[Sequence[str]], found: Sequence[Sequence[str]]) -> bool:
    """Whether the lines of both references and hypotheses start with words of the speech.

    >>> lack_ids([["we", "saw", "it"]], [["he", "saw", "it"]])
    True
    >>> lack_ids([["anna", "we", "saw"]], [["anna", "he", "saw"]])
    False
    """
    ours, theirs = ([line[0] for line in side] for side in (wanted, found))
    if look_like_ids(ours) or look_like_ids(theirs):
        return False
    if all(len(name) == 1 and name.isascii() for name in ours + theirs):
        return False
    elsewhere = [word for line in chain(wanted, found) for word in line[1:]]
    if all(are_mostly_words(side, chain(elsewhere, _COMMON)) for side in (ours, theirs)):
        return True
    if not elsewhere or (len(set(ours)) < len(ours) and len(set(theirs)) < len(theirs)):
        return True
    if len(ours) != len(theirs):
        return False
    same = sum(bare_word(a) == bare_word(b) for a, b in zip(ours, theirs, strict=True))
    if set(ours) != set(theirs):  # A first word was misheard, or is written in another way.
        return 2 * same >= len(ours)
    prose = all(map(str.istitle, ours)) and is_written(elsewhere)
    prose = prose and not any(line[1].istitle() for line in wanted if len(line) > 1)
    return ours == theirs and (prose or (len(ours) >= _UNSORTED_LINES and ours != sorted(ours)))
