"""Best paths as text, JSON lines, CTM or subtitles."""

import json
from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum

from wfstlm.io.atomic import write_lines
from wfstlm.io.streams import StrPath, format_suffix
from wfstlm.lattice.formats.subtitles import srt_lines, vtt_lines
from wfstlm.lattice.lattice import Lattice
from wfstlm.lattice.paths import best_path, best_words
from wfstlm.runtime.errors import log, require
from wfstlm.text.transcripts import Transcript

Rewrite = Callable[[Transcript], Transcript]


class TranscriptFormat(StrEnum):
    text = "text"
    jsonl = "jsonl"
    ctm = "ctm"
    srt = "srt"
    vtt = "vtt"

    @classmethod
    def choose(cls, path: StrPath, given: str | None) -> "TranscriptFormat":
        """Return the format `given`, or else the one that the file's name asks for."""
        require(given is None or given in list(cls), f"the formats are {', '.join(cls)}")
        by_name = {f".{each}": each for each in cls} | {".json": cls.jsonl}
        return cls(given) if given else by_name.get(format_suffix(path), cls.text)

    @property
    def has_confidences(self) -> bool:
        return self in (TranscriptFormat.jsonl, TranscriptFormat.ctm)


def write_transcripts(
    path: StrPath, transcripts: Iterable[Transcript], format: str | None = None
) -> None:
    """Write transcripts as text, JSON lines, CTM or subtitles.

    Args:
        path: The file to write, or "-" for standard output.
        transcripts: The transcripts, such as those of `best_path`.
        format: "text" (an id and the words on each line), "jsonl", "ctm", "srt" or "vtt". By
            default the name's suffix decides, and any other name gets "text".

    Examples:
        >>> import pathlib, tempfile, wfstlm
        >>> words = (wfstlm.Word("hello", 0.5, 0.9),)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "best.ctm")
        ...     wfstlm.write_transcripts(path, [wfstlm.Transcript("utt", words, 0.0)])
        ...     print(path.read_text(), end="")
        utt 1 0.500 0.400 hello
    """
    writers = {"text": _text, "jsonl": _json_lines, "ctm": _ctm, "srt": srt_lines, "vtt": vtt_lines}
    write_lines(path, writers[TranscriptFormat.choose(path, format)](transcripts))


def write_best_paths(
    path: StrPath,
    lattices: Iterable[Lattice],
    form: TranscriptFormat,
    rewrite: Rewrite | None = None,
) -> None:
    """Write each lattice's best path, after `rewrite` if that is given."""
    if form != TranscriptFormat.text:
        lattices = noting_arc_times(lattices)
    if form == TranscriptFormat.text and rewrite is None:
        write_lines(path, (" ".join([each.id, *best_words(each)]) for each in lattices))
    else:
        best = (best_path(each, confidences=form.has_confidences) for each in lattices)
        write_transcripts(path, map(rewrite, best) if rewrite else best, form)


def noting_arc_times(lattices: Iterable[Lattice]) -> Iterator[Lattice]:
    """Pass the lattices on, and warn once if one of Kaldi's could not be aligned to its words."""
    warned = False
    for each in lattices:
        if not warned and each.frame_seconds and each.alignments:
            warned = not each.alignments.word_aligned
            if warned:
                log.warning(
                    "%s: times are those of the arcs, and may be far from those of the words; name "
                    "the model with --hmm, and a folder with phones/word_boundary.int with --words",
                    each.id,
                )
        yield each


def _text(transcripts: Iterable[Transcript]) -> Iterator[str]:
    return (f"{each.id} {each.text}".rstrip() for each in transcripts)


def _json_lines(transcripts: Iterable[Transcript]) -> Iterator[str]:
    for each in transcripts:
        words = [
            {"word": word.text, "start": word.start, "end": word.end}
            | ({} if word.confidence is None else {"confidence": round(word.confidence, 4)})
            for word in each.words
        ]
        record = {"id": each.id, "text": each.text, "score": round(each.score, 4), "words": words}
        yield json.dumps(record, ensure_ascii=False)


def _ctm(transcripts: Iterable[Transcript]) -> Iterator[str]:
    for each in transcripts:
        for word in each.words:
            line = f"{each.id} 1 {word.start:.3f} {word.end - word.start:.3f} {word.text}"
            yield line if word.confidence is None else f"{line} {word.confidence:.3f}"
