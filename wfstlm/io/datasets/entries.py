"""What a data set says about one utterance, and the ids of utterances that have none."""

import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path, PurePath

from wfstlm.io.lines import tidy
from wfstlm.io.streams import COMPRESSED, StrPath
from wfstlm.runtime.errors import WfstlmError, error_at, require

Lines = Iterable[tuple[int, str]]
"""Stripped lines with their numbers."""

_USUAL = (".wav", ".flac", ".mp3", ".ogg", ".opus", ".sph")  # These are preferred to a video.


@dataclass(frozen=True)
class Audio:
    """A file as a data set names it, a span in seconds, and a channel counted from 0.

    `refusal` says why the audio cannot be read, if so. The text of the utterance is still of use.
    """

    file: str
    start: float = 0.0
    end: float | None = None
    channel: int | None = None
    refusal: str = ""


@dataclass(frozen=True)
class Entry:
    """An utterance, from this line of its file. `id` is empty where the format has no ids."""

    line: int
    id: str
    text: str | None
    audio: Audio | None


def seconds(value: object, name: str) -> float:
    """A time from a field called `name`."""
    try:
        time = float(value) if isinstance(value, str | int | float) else math.nan
    except (ValueError, OverflowError):
        time = math.nan
    if not 0 <= time < 1e9:
        raise WfstlmError(f"expected seconds such as 1.25 for {name}, found {str(value)[:20]!r}")
    return time


def as_id(name: str) -> str:
    """Turn a name into an id, which is valid text with no white space."""
    return "_".join(tidy(name.encode(errors="replace").decode()).split()) or "_"


def file_ids(files: Sequence[PurePath]) -> list[str]:
    """Each file's name less its suffix, after the folders that tell it from others of that name.

    Of files that differ only in their suffix, all but one keep the suffix.

    >>> file_ids([PurePath(name) for name in ("x/a/take.wav", "x/b/take.wav", "x/b/other.wav")])
    ['a-take', 'b-take', 'other']
    """
    stems = [(f.with_suffix("") if f.suffix.lower() in COMPRESSED else f).stem for f in files]
    counts = Counter(stems)
    namesakes: dict[str, dict[int, tuple[str, ...]]] = {}
    for place, (stem, file) in enumerate(zip(stems, files, strict=True)):
        if counts[stem] > 1:
            folder = PurePath(os.path.normpath(Path(file).absolute())).parent
            namesakes.setdefault(stem, {})[place] = folder.parts
    for stem, folders in namesakes.items():
        levels = zip(*folders.values(), strict=False)
        shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
        for place, parts in folders.items():
            stems[place] = "-".join([*parts[shared:], stem])
    owners: dict[str, PurePath] = {}
    for place in sorted(range(len(files)), key=lambda n: files[n].suffix.lower() not in _USUAL):
        if owners.setdefault(stems[place], files[place]).suffix != files[place].suffix:
            stems[place] += files[place].suffix
    return stems


def with_ids(path: StrPath, entries: Iterable[Entry]) -> list[Entry]:
    """Give each entry an id: its own, or its file's, with the start of a part in milliseconds."""
    listed = list(entries)
    uses = Counter(each.audio.file for each in listed if each.audio and not each.id)
    files = [PurePath(file.replace("\\", "/")) for file in uses]
    names = dict(zip(uses, file_ids(files), strict=True))
    result: dict[str, Entry] = {}
    for each in listed:
        name = each.id
        if not name and each.audio:
            part = f"-{round(1000 * each.audio.start):08}" if uses[each.audio.file] > 1 else ""
            name = names[each.audio.file] + part
        if not name:
            raise error_at(path, 'expected an object with an "id" and a "text"', each.line)
        if (name := as_id(name)) in result:
            raise error_at(path, f"the id {name} is repeated", each.line)
        result[name] = replace(each, id=name)
    if not result:
        raise error_at(path, "the data set has no utterances")
    return list(result.values())


def locate(audio: Audio, listing: StrPath) -> Path:
    """Find the audio file that a data set names.

    A relative name is looked for beside the list, in `clips`, here, and in the folders above.
    Kaldi's names are relative to the folder where it runs, so for a script that comes first.
    """
    require(not audio.refusal, audio.refusal)
    require(not re.match(r"\w+://", audio.file), f"{audio.file}: only local files are read")
    require("\0" not in audio.file and audio.file.isprintable(), "the file's name is not valid")
    folder = Path(listing).absolute().parent
    roots = [Path(listing).parent, Path(listing).parent / "clips"]
    roots.insert(0 if Path(listing).suffix in (".scp", "") else 2, Path())
    names = dict.fromkeys([audio.file, audio.file.replace("\\", "/")])
    places = (root / os.path.expanduser(n) for root in (*roots, *folder.parents) for n in names)  # noqa: PTH111
    if (found := next(filter(os.path.isfile, places), None)) is None:
        raise error_at(audio.file, "no such file")
    return found
