"""Finding each reference's hypothesis, by id or by time, and reporting those that have none."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wfstlm.evaluate.texts import Text, Texts, with_ids
from wfstlm.io.datasets.formats import SUBTITLES
from wfstlm.io.datasets.kaldi import is_named_text
from wfstlm.runtime.errors import WfstlmError, log, require, some
from wfstlm.text.markup import Item, first_reading
from wfstlm.text.plain_lines import lack_ids
from wfstlm.text.recordings import clips_by_reference, clips_of_whole_text, is_whole_text

_IGNORED = re.compile("ignore_?time_?segment_?in_?scoring", re.IGNORECASE)


@dataclass(frozen=True)
class Pair:
    """A reference and the hypothesis to align with it. Each is lines or clips, in order of time."""

    id: str
    speaker: str
    reference: list[list[Item]]
    hypothesis: list[list[Item]]


def speaker_of(name: str) -> str:
    """Find the speaker in an id of LibriSpeech's, Kaldi's or the Wall Street Journal's kind.

    >>> speaker_of("116-288045-0000"), speaker_of("anna_12"), speaker_of("4t0c0201")
    ('116', 'anna', '4t0')
    """
    if re.fullmatch(r"\d[0-9a-z]{2}[a-z]\d[0-9a-z]{3}", name, re.IGNORECASE):
        return name[:3]
    return name.partition("-" if "-" in name else "_")[0] or name


def tracks(side: Texts, fold: bool) -> dict[str, list[Text]]:
    """Group the texts by id, in order of time. With `fold`, the ids are put in lower case.

    Where a recording has several channels, the key is id-channel.
    """
    channels = Counter(name for name, _ in {_place(text, fold) for text in side.texts})
    result: dict[str, list[Text]] = {}
    for text in side.texts:
        name, channel = _place(text, fold)
        track = result.setdefault(f"{name}-{channel}" if channels[name] > 1 else name, [])
        if track and side.format != "stm":
            raise WfstlmError(f"{_prefix(side)}the id {text.id} is repeated, but for its case")
        track.append(text)
    return {name: sorted(track, key=lambda text: text.span[0]) for name, track in result.items()}


def is_ignored(segment: Text) -> bool:
    """Whether an STM segment is marked to be left out of scoring."""
    return bool(segment.channel) and any(map(_IGNORED.search, first_reading(segment.items)))


def _place(text: Text, fold: bool) -> tuple[str, str]:
    return (text.id.lower(), text.channel.lower()) if fold else (text.id, text.channel)


def _prefix(side: Texts) -> str:
    return "" if side.path in ("", "-") else f"{side.path}: "


def pair_up(references: Texts, hypotheses: Texts) -> tuple[list[Pair], list[str], list[str]]:
    """Return a pair for each reference, the ids with no hypothesis, and those with no reference."""
    if _both_lack_ids(references, hypotheses):
        return _by_line(references, hypotheses), [], []
    hypotheses = with_ids(hypotheses)
    if references.format in ("lines", SUBTITLES) and (whole := _whole_text(references, hypotheses)):
        return [whole], [], []
    references = with_ids(references)
    fold, where = references.by_sclite, _prefix(hypotheses)
    wanted, found = tracks(references, fold), tracks(hypotheses, fold)
    if references.format == "stm":
        found = _with_names_of(wanted, found)
        clips = {name: [name] for name in wanted if name in found}
    else:
        clips = clips_by_reference(wanted, found)
    require(
        clips,
        f"{where}no id is both in the references ({some(list(wanted), 2)}) "
        f"and in the hypotheses ({some(list(found), 2)})",
    )
    if missing := [name for name in wanted if name not in clips]:
        log.warning("%s%d references have no hypothesis: %s", where, len(missing), some(missing))
    used = {clip for names in clips.values() for clip in names}
    if surplus := [name for name in found if name not in used]:
        log.warning("%s%d hypotheses have no reference: %s", where, len(surplus), some(surplus))
    if joined := [name for name in clips if name not in found]:
        log.info("%sthe clips of each recording are joined: %s", where, some(joined))
    pairs: list[Pair] = []
    for name, track in wanted.items():
        parts = [_items(found[clip]) for clip in clips.get(name, [])]
        if references.format == "stm":
            items, middles = (parts[0], found[name][0].middles) if parts else ([], None)
            timed = middles is not None or not items or len(track) == 1
            require(timed, f"{where}{name} has no word times, which STM references need; give CTM")
            pairs += _by_time(name, track, items, middles or [0.0] * len(items))
        else:
            label = track[0].id if fold else name
            pairs.append(Pair(label, speaker_of(name), [track[0].items], parts))
    return pairs, missing, surplus


def _both_lack_ids(references: Texts, hypotheses: Texts) -> bool:
    sides = references, hypotheses
    if any(side.format != "lines" or is_named_text(side.path) for side in sides):
        return False
    if len(hypotheses.texts) == 1 < len(references.texts):  # That is one recording and its text.
        return False
    return lack_ids(*([list(first_reading(t.items)) for t in side.texts] for side in sides))


def _by_line(references: Texts, hypotheses: Texts) -> list[Pair]:
    """Pair the lines of two files by their number. A blank line is an utterance of no words."""
    wanted, found = ({int(t.id): t.items for t in side.texts} for side in (references, hypotheses))
    if max(wanted) != max(found) and len(wanted) == len(found):
        found = dict(zip(wanted, found.values(), strict=True))
    require(
        max(wanted) == max(found),
        f"{_prefix(hypotheses)}the first fields look like words, not ids, and {len(found):,} lines "
        f"cannot be paired with {len(wanted):,}; start each line with an id",
    )
    log.warning(
        "%sthe first fields look like words, not ids, so the lines are paired in order; "
        "a file of ids and words can be named .text",
        _prefix(hypotheses),
    )
    return [
        Pair(f"line-{number}", "line", [wanted.get(number, [])], [found.get(number, [])])
        for number in sorted({*wanted, *found})
    ]


def _items(track: list[Text]) -> list[Item]:
    return [item for text in track if not is_ignored(text) for item in text.items]


def _whole_text(references: Texts, hypotheses: Texts) -> Pair | None:
    """Pair all the lines with all the hypotheses, or return None if the lines start with ids."""
    found = {name: _items(track) for name, track in tracks(hypotheses, False).items()}
    lines = [list(first_reading(text.items)) for text in references.texts]
    said = {name: list(first_reading(items)) for name, items in found.items()}
    if not (said and lines and (references.format == SUBTITLES or is_whole_text(lines, said))):
        return None
    name, clips = clips_of_whole_text(lines, said)
    wanted = [text.items for text in references.texts]
    return Pair(name, speaker_of(name), wanted, [found[clip] for clip in clips])


def _with_names_of(
    wanted: dict[str, list[Text]], found: dict[str, list[Text]]
) -> dict[str, list[Text]]:
    """Key each track of `found` as `wanted` keys the same recording and channel.

    The keys can differ, because a key has its channel only if that side has several.
    """
    names = {_place(track[0], True): name for name, track in wanted.items()}
    return {names.get(_place(track[0], True), name): track for name, track in found.items()}


def _by_time(
    name: str, segments: list[Text], items: list[Item], middles: list[float]
) -> Iterator[Pair]:
    """Share the timed words of a track among its STM segments.

    Each segment takes the remaining words whose middle is before its end, and the last takes all
    that are left.
    """
    place = 0
    for segment in segments:
        first, (start, end) = place, segment.span
        limit = float(np.float32(min(end, 1e30)))  # sclite's precision decides a word on the edge.
        while place < len(items) and (segment is segments[-1] or middles[place] < limit):
            place += 1
        if not is_ignored(segment):
            label = f"{name}-{start:.2f}-{end:.2f}"
            yield Pair(label, segment.speaker.lower(), [segment.items], [items[first:place]])
