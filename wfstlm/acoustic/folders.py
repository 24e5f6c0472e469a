"""The recordings and stored scores in a folder."""

import os
from collections.abc import Iterator
from pathlib import Path

from wfstlm.acoustic.containers import HEADERLESS, channel_count
from wfstlm.io.streams import format_suffix
from wfstlm.runtime.errors import WfstlmError, log, some


def _suffixes(names: str) -> frozenset[str]:
    return frozenset(f".{name}" for name in names.split())


AUDIO_SUFFIXES = frozenset(HEADERLESS) | _suffixes(
    "3gp aac ac3 aif aifc aiff amr ape au avi awb caf flac flv g722 gsm m4a m4b m4v mka mkv mov "
    "mp2 mp3 mp4 mpeg mpg oga ogg ogv opus rf64 sph spx w64 wav wave weba webm wma wmv wv"
)
_STORED = _suffixes("ark npy npz")
# These often lie beside recordings, and are never sound.
_OTHER = _suffixes(
    "arpa csv ctm db docx html ini jpeg jpg json jsonl lab lat log md pdf png py sh srt stm text "
    "textgrid trn tsv txt vtt wlm xlsx xml yaml yml"
)


def is_audio(path: Path) -> bool:
    """Whether FFmpeg finds sound in a file."""
    try:
        return bool(path.is_file() and path.stat().st_size and channel_count(path))
    except WfstlmError:
        return False


def _is_text(path: Path) -> bool:
    """Whether a file looks like text.

    It is not recorded as an input, since it may be an earlier run's output that will be replaced.
    """
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError:
        return False
    return b"\0" not in head and "\ufffd" not in head.decode(errors="replace")[:-1]


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Yield the files under a folder. Links are followed last, and no folder is visited twice."""
    links: list[Path] = []
    pending = [folder]
    while pending or links:
        current = pending.pop() if pending else links.pop(0)
        if (real := current.resolve()) in seen:
            continue
        seen.add(real)
        try:
            inside = sorted(path for path in current.iterdir() if not path.name.startswith("."))
        except OSError:
            yield current
            continue
        for path in inside:
            if not os.path.isdir(path):  # noqa: PTH112
                yield path
            elif path.name != "__MACOSX":
                (links if path.is_symlink() else pending).append(path)


def files_in(folder: Path) -> list[Path]:
    """Return the files to decode, sorted, and warn of any other that might be a recording."""
    found, passed = [], []
    for path in sorted(_walk(folder, set())):
        suffix = format_suffix(path)
        if suffix in AUDIO_SUFFIXES or suffix in _STORED:
            found.append(path)
        elif suffix in _OTHER or (path.name != "wav.scp" and path.is_file() and _is_text(path)):
            continue
        elif is_audio(path):
            found.append(path)
        else:
            passed.append(str(path.relative_to(folder)))
    if passed:
        log.warning("%s: passed over what cannot be read as audio: %s", folder, some(passed))
    return found
