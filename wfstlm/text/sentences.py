"""The words of a training text, without the ids, keys and times of the format that holds them."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, islice

from wfstlm.io.datasets.entries import Lines
from wfstlm.io.datasets.formats import entries_of, format_of, numbered, text_of
from wfstlm.io.datasets.kaldi import starts_with_ids
from wfstlm.io.lines import text_blocks, tidy
from wfstlm.io.streams import Source, StrPath, format_suffix
from wfstlm.runtime.errors import error_at, log
from wfstlm.text.transcripts import from_trn

_FIRST_FIELD = re.compile(rb"(?m)^[ \t]*\S+")
_SAMPLE_BYTES, _BLOCK_LINES = 1 << 16, 1 << 15


def without_ids(block: bytes) -> bytes:
    """Replace the first field of each line by `<s>`, so that a lone id leaves no blank line."""
    return _FIRST_FIELD.sub(b"<s>", block if block.isascii() else tidy(block.decode()).encode())


def _nist_texts(path: StrPath, suffix: str, lines: Lines) -> Iterator[str]:
    """The words of each trn utterance, STM segment or CTM channel."""
    rows = ((n, line.split()) for n, line in lines if line.strip() and not line.startswith(";;"))
    if suffix == ".ctm":
        for _, group in groupby(rows, lambda row: row[1][:2]):
            yield " ".join(word for _, row in group for word in row[4:5] if "<ALT" not in word)
        return
    for number, row in rows:
        if suffix == ".stm":
            if len(row) < 5:
                raise error_at(path, "expected STM: five fields and then the words", number)
            words = row[6:] if row[5:] and row[5].startswith("<") else row[5:]
            row = [*(w for w in words if w.lower() != "ignore_time_segment_in_scoring"), "(id)"]
        yield from_trn(path, number, " ".join(row)).partition(" ")[2]


def _as_blocks(texts: Iterable[str]) -> Iterator[bytes]:
    """Join texts into blocks. An empty text becomes `<s>`, as a blank line would end a document."""
    rest = iter(texts)
    while some := list(islice(rest, _BLOCK_LINES)):
        yield "".join(f"{text or '<s>'}\n" for text in some).encode()


def sentence_blocks(source: Source, encoding: str | None, ids: bool) -> Iterator[bytes]:
    """Blocks of whole lines of UTF-8. With `ids`, plain lines are known to start with an id."""
    rest, path = text_blocks(source, encoding), source.path
    if (first := next(rest, None)) is None:
        return
    blocks = chain([first], rest)
    sample = tidy(first[1][:_SAMPLE_BYTES].decode(errors="ignore")).split("\n")
    lines = [line for line in map(str.strip, sample[:-1] or sample) if line]
    if form := format_of(path, lines):
        yield from _as_blocks(
            text_of(path, each) for each in entries_of(path, form, numbered(blocks))
        )
    elif (suffix := format_suffix(path)) in (".trn", ".stm", ".ctm") and not ids:
        yield from _as_blocks(_nist_texts(path, suffix, numbered(blocks)))
    else:
        if not ids and (ids := starts_with_ids(path, lines)):
            log.info("%s: each line starts with an id, such as %s", path, lines[0].split()[0])
        yield from (without_ids(block) if ids else block for _, block in blocks)
