"""Comparing a data folder with the one that the figures of docs/results.md come from."""

import gzip
import hashlib
import json
import zlib
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

# For each set, what `measure` gives for each of its paths.
RECORDED = json.loads(Path(__file__).with_name("recorded.json").read_text())
SAME, SUBSTITUTE = "as recorded", "other books than those recorded, so figures will differ"
_BOOK_TOLERANCE = 0.05


def measure(path: Path) -> dict[str, int | str]:
    """Count a file or folder. Scores and audio get no checksum, as their bytes vary by machine."""
    if path.is_dir():
        clips = [each for each in path.iterdir() if each.suffix in (".mp3", ".flac")]
        counts = {"recordings": sum(clip.stat().st_size > 0 for clip in clips)}
        return counts | (measure(path / "text") if (path / "text").exists() else {})
    if path.suffix == ".npz":
        with np.load(path) as scores:
            return {"utterances": len(scores), "values": sum(scores[key].size for key in scores)}
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    words = sum(len(line.split()) for line in content.splitlines())
    digest = hashlib.sha256(content).hexdigest()
    return {"lines": content.count(b"\n"), "words": words, "sha256": digest}


def verdict(data: Path, name: str, path: str) -> str:
    """Return `SAME`, `SUBSTITUTE`, or what is wrong with one path of the set `name`."""
    if not (data / path).exists():
        return "missing"
    try:
        found, recorded = measure(data / path), RECORDED[name][path]
    except (OSError, EOFError, ValueError, BadZipFile, zlib.error) as error:
        return f"unreadable: {error}"
    if not (key := next((key for key in recorded if found.get(key) != recorded[key]), None)):
        return SAME
    if name == "books" and abs(found.get("words", 0) / recorded["words"] - 1) < _BOOK_TOLERANCE:
        return SUBSTITUTE
    return f"differs in {key}: {found.get(key)}, not {recorded[key]}"
