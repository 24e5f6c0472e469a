"""References that cover whole recordings, while the hypotheses are of clips cut from them."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain

from wfstlm.runtime.errors import log, require, some
from wfstlm.text.comparison import plain_spelling
from wfstlm.text.documents import document_namer

Said = Mapping[str, Sequence[str]]
"""The words of the hypotheses, by id."""

_EDGES = re.compile(r"^\W+|\W+$")
_PROSE_WORDS = 20  # A lone line of this many words may begin with a word that no one recognised.


def in_order(ids: Iterable[str]) -> list[str]:
    """The ids sorted, with the numbers in them compared by value.

    >>> in_order(["call-10", "call-9"])
    ['call-9', 'call-10']
    """
    return sorted(ids, key=lambda name: (re.sub(r"\d+", lambda n: n[0].zfill(20), name), name))


def _recordings_of(clip: str) -> Iterator[str]:
    """Yield each prefix of a clip's id that has a number after it, as a name for its recording."""
    for mark in reversed(list(re.finditer("[-_.]", clip))):
        if re.search(r"\d", clip[mark.end() :]):
            yield clip[: mark.start()]


def clips_by_reference(names: Collection[str], ids: Collection[str]) -> dict[str, list[str]]:
    """For each reference that has any, the ids of its hypotheses in order.

    A reference takes the hypothesis with its own id, or else the clips whose ids extend its id.

    >>> clips_by_reference({"a", "b", "c"}, {"a", "a-1", "b-10", "b-2", "cd-1"})
    {'a': ['a'], 'b': ['b-2', 'b-10']}
    """
    clips = {name: [name] for name in names if name in ids}
    for clip in in_order(name for name in ids if name not in names):
        owner = next((name for name in _recordings_of(clip) if name in names), None)
        if owner is not None and owner not in ids:
            clips.setdefault(owner, []).append(clip)
    return clips


def bare_word(word: str) -> str:
    return _EDGES.sub("", plain_spelling(word)).casefold()


def are_mostly_words(candidates: Sequence[str], words: Iterable[str]) -> bool:
    """Whether most candidates occur among the words, as first words of lines do and ids do not."""
    known = {word for word in map(bare_word, set(words)) if not re.search(r"[\d_]", word)}
    count = sum(bare_word(each) in known or each.endswith(",") for each in candidates)
    return 2 * count > len(candidates)


def _starts_with(words: Sequence[str], word: str) -> bool:
    return bool(words) and bare_word(words[0]) == bare_word(word)


def _is_said_first(written: str, said: Said) -> bool:
    """Whether the first clip starts with this word, as it is written or as it is read."""
    from wfstlm.text.spoken.phrases import phrase_readings

    heard = [bare_word(word) for word in said[in_order(said)[0]]]
    readings = (words.split() for words in (bare_word(written), *phrase_readings(written, "en")))
    return any(words and heard[: len(words)] == words for words in readings)


def is_whole_text(lines: Sequence[Sequence[str]], said: Said) -> bool:
    """Whether the lines of a reference file are running text, and do not start with ids.

    The first words are ids if most of them name a hypothesis or its recording. They are text if
    most of them are words that occur elsewhere, or if none is an id and the very first is what was
    said first. Otherwise they count as ids, so that a file with the wrong ids is refused for that.

    >>> is_whole_text([["The", "cat"], ["It", "sat"]], {"a-1": ["THE", "CAT", "IT", "SAT"]})
    True
    >>> is_whole_text([["b-1", "the", "cat"]], {"a-1": ["the", "cat"]})
    False
    """
    firsts = [line[0] for line in lines]
    clips = clips_by_reference(set(firsts), said)
    if len(lines) == 1 and clips:  # The recording may be named for its first word.
        (name, *rest), heard = lines[0], said[clips[firsts[0]][0]]
        spoken = _starts_with(heard, name) and not _starts_with(rest, name)
        return spoken and (name not in said or len(rest) >= _PROSE_WORDS)
    others = [first for first in firsts if first not in clips]
    elsewhere = chain(*(line[1:] for line in lines), *said.values())
    if 2 * len(others) < len(firsts):
        if len(lines) > 2 and are_mostly_words(firsts, (w for w in set(elsewhere) if len(w) > 1)):
            log.warning("the ids %s look like words; each line must start with an id", some(firsts))
        return False
    if are_mostly_words(others, elsewhere):
        spoken = all(_starts_with(said[clips[name][0]], name) for name in clips)
        return spoken or len(others) >= 2 * len(clips)
    if not clips and _is_said_first(firsts[0], said):
        return True
    first = _EDGES.sub("", firsts[0])
    return len(lines) == 1 and len(lines[0]) >= _PROSE_WORDS and first.isalpha() and first.istitle()


def clips_of_whole_text(lines: Sequence[Sequence[str]], said: Said) -> tuple[str, list[str]]:
    """A name for the recording that a text without ids covers, and its clips in order."""
    clips = in_order(said)
    if len(clips) == 1:
        lacks_ids = _starts_with(lines[0], clips[0]) and not _starts_with(said[clips[0]], clips[0])
    else:
        lacks_ids = are_mostly_words(clips, chain(*lines))
    require(
        not lacks_ids,
        f"the ids of the hypotheses ({some(clips, 2)}) look like words; start each line with an id",
    )
    recordings = list(dict.fromkeys(map(document_namer(None), clips)))
    if 1 < len(recordings) < len(clips):
        log.warning(
            "one reference without ids is taken to cover the recordings %s, in that order",
            some(recordings),
        )
    span = clips[0] if len(clips) == 1 else f"{len(clips):,} clips, {clips[0]} to {clips[-1]}"
    log.info("the reference has no ids, so it is one text for %s", span)
    return recordings[0] if len(recordings) == 1 < len(clips) else clips[0], clips
