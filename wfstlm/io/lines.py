"""Text as people save it, delivered as UTF-8 with plain newlines."""

import codecs
import json
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

from wfstlm.io.streams import Source, StrPath, open_input
from wfstlm.runtime.errors import WfstlmError, error_at

MAX_LINE = 1 << 28
"""The most bytes that one line may have."""

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ODD_SPACE = re.compile("[\x85\xa0\u1680\u2000-\u200b\u2028\u2029\u202f\u205f\u3000]")


def _encoding_of(head: bytes, given: str | None) -> str:
    """Choose the encoding: by a byte-order mark, as `given`, or by UTF-16's pattern of zeros."""
    for mark, name in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return name
    if given is not None:
        try:
            b"\0\0\0\0".decode(given, "ignore")
        except LookupError:
            raise WfstlmError(f"unknown encoding {given!r}; try cp1252 or cp1251") from None
        return codecs.lookup(given).name
    even, odd = head[:1000:2].count(0), head[1:1000:2].count(0)
    if max(even, odd) * 20 > len(head[:1000]) and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return "utf-8"


def _as_utf8(source: Source, encoding: str | None, size: int) -> Iterator[bytes]:
    """Yield the text in chunks of UTF-8, the last of which ends in a newline.

    At an invalid byte, the text before it is yielded, and then `UnicodeError` is raised.
    """
    name = _encoding_of(source.head(), encoding)
    decoder, last = codecs.getincrementaldecoder(name)(), b"\n"
    while chunk := source.read(size):
        state, final = decoder.getstate(), source.ended()
        if name != "utf-8" or state[0] or not chunk.isascii():
            try:
                chunk = decoder.decode(chunk, final).encode()
            except UnicodeDecodeError:
                decoder.setstate(state)
                decoder.errors = "replace"
                yield decoder.decode(chunk).partition("\ufffd")[0].encode()
                raise
        last = chunk[-1:] or last
        yield chunk + b"\n" if final and last not in b"\r\n" else chunk


def count_lines(block: bytes) -> int:
    if len(block) < 1 << 20:
        return block.count(b"\n")
    import numpy as np  # Many times as fast, and it releases the GIL.

    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == 10))


def text_blocks(
    source: Source, encoding: str | None = None, size: int = 1 << 22
) -> Iterator[tuple[int, bytes]]:
    """Yield blocks of whole lines, of about `size` bytes, each after its first line's number."""
    line, after_return = 1, False
    rest: list[bytes] = []
    try:
        for chunk in filter(None, _as_utf8(source, encoding, size)):
            if after_return:
                chunk = chunk.removeprefix(b"\n")
            after_return = chunk.endswith(b"\r")
            if b"\r" in chunk:
                chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if (nul := chunk.find(b"\0")) >= 0:
                raise error_at(source.path, "binary data, not text", line + chunk[:nul].count(10))
            if end := chunk.rfind(b"\n") + 1:
                block = b"".join([*rest, memoryview(chunk)[:end]])
                yield line, block
                line += count_lines(block)
                rest = []
            rest.append(chunk[end:])
            if sum(map(len, rest)) > MAX_LINE:
                raise error_at(source.path, f"the line is over {MAX_LINE >> 20} MiB long", line)
    except UnicodeError:
        raise error_at(
            source.path,
            f"not valid {encoding or 'UTF-8'} text; save it as UTF-8, or name its code page "
            "with --encoding where the command has it",
            line,
        ) from None


def tidy(text: str) -> str:
    r"""Compose accents, make odd spaces plain, and drop stray byte-order marks.

    >>> tidy("cafe\u0301\xa0noir") == "caf\xe9 noir"
    True
    """
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", text.replace("\ufeff", "")))


def lines_of(source: Source, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """Yield the number and the text of each line that is not blank, tidied and stripped."""
    for first, block in text_blocks(source, encoding):
        for number, line in enumerate(tidy(block.decode()).split("\n"), first):
            if line := line.strip():
                yield number, line


def read_lines(path: StrPath, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """Open the file at `path`, and yield its lines as `lines_of` does."""
    with open_input(path) as source:
        yield from lines_of(source, encoding)


def json_of(source: Source) -> Any:
    """Parse a JSON file."""
    try:
        return json.loads(b"".join(block for _, block in text_blocks(source)))
    except json.JSONDecodeError as error:
        raise error_at(source.path, f"not valid JSON: {error.msg}", error.lineno) from None
    except RecursionError:
        raise error_at(source.path, "not valid JSON: nested too deeply") from None


def read_json(path: StrPath) -> Any:
    """Open and parse the JSON file at `path`."""
    with open_input(path) as source:
        return json_of(source)
