"""Reading ARPA files as real tools write them."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby

import numpy as np

from wfstlm.io.container import unpack_strings
from wfstlm.io.lines import count_lines, text_blocks
from wfstlm.io.scratch import Scratch
from wfstlm.io.streams import Source, StrPath
from wfstlm.ngram.linking import Entries, link_entries, sort_entries
from wfstlm.ngram.model import MAX_NGRAMS, NgramModel
from wfstlm.runtime.errors import WfstlmError, error_at, log
from wfstlm.runtime.progress import progress
from wfstlm.runtime.threads import map_shards
from wfstlm.text.corpus import index_words
from wfstlm.text.vocabulary import SPECIAL, Vocabulary
from wfstlm_kernels.core.jit import Array
from wfstlm_kernels.core.word_numbering import END, START, UNKNOWN
from wfstlm_kernels.ngram import arpa_lines as kernels
from wfstlm_kernels.ngram.backoff_lookup import LOG_ZERO, MAX_ORDER

_MARKER = re.compile(rb"[ \t]*\\(?:(data|end)\\|(\d{1,9})-grams:)[ \t]*\n", re.IGNORECASE)
_COUNT = re.compile(rb"\s*ngram\s+(\d{1,30})\s*=\s*(\d{1,30})\s*", re.IGNORECASE)
_TRUSTED_COUNT = 1 << 26
_CAUSES = {
    kernels.BAD_NUMBER: "expected a number in this {order}-gram, found {field!r}",
    kernels.TOO_FEW: "the line has too few words for a {order}-gram",
    kernels.TOO_MANY: "the line has too many fields for a {order}-gram",
    kernels.NO_UNIGRAM: "the word {field!r} is not among the unigrams",
    kernels.ABOVE_ONE: "the log-probability {field} is above 0",
}


@dataclass(frozen=True)
class _Piece:
    """Whole lines of one section. Order 0 is the header."""

    order: int
    line: int
    text: bytes


def _markers(block: bytes) -> Iterator[re.Match[bytes]]:
    at = 0
    while (at := block.find(b"\\", at)) >= 0:
        if match := _MARKER.match(block, block.rfind(b"\n", 0, at) + 1):
            yield match
        at = block.index(b"\n", at)


def _pieces(source: Source, encoding: str | None) -> Iterator[_Piece]:
    """Cut the file at its section markers. Every section yields a piece, if only an empty one."""
    order, last = -1, _Piece(-1, 1, b"")
    for line, block in text_blocks(source, encoding):
        start = 0
        for marker in _markers(block):
            name = (marker[1] or b"").lower()
            if order < 0 and name != b"data":
                continue  # Comments before the data may quote markers.
            text = block[start : marker.start()]
            if order >= 0:
                yield _Piece(order, line, text)
            line, start = line + count_lines(text) + 1, marker.end()
            if name == b"end":
                return
            order += 1
            if int(marker[2] or 0) != order:
                raise error_at(source.path, f"expected \\{order}-grams: here", line - 1)
        last = _Piece(order, line, block[start:])
        if order >= 0 and source.head():  # A broken last line counts as a cut-off file.
            yield last
    if order < 0:
        raise error_at(source.path, "not a language model: no \\data\\ line, as ARPA files have")
    line = last.line + count_lines(last.text) - 1
    raise error_at(source.path, "the file is cut off: it stops before \\end\\", line)


def _declared_counts(path: StrPath, header: list[_Piece]) -> list[int]:
    counts: list[int] = []
    lines = b"".join(piece.text for piece in header).split(b"\n")
    for number, line in enumerate(lines, header[0].line):
        if not line.strip() or line.lstrip().startswith(b"#"):
            continue
        match = _COUNT.fullmatch(line)
        if match is None or int(match[1]) != len(counts) + 1:
            raise error_at(path, f"expected 'ngram {len(counts) + 1}=COUNT'", number)
        counts.append(int(match[2]))
        if len(counts) > MAX_ORDER or sum(counts) > MAX_NGRAMS:
            limits = f"order {MAX_ORDER} and {MAX_NGRAMS:,} n-grams"
            raise error_at(path, f"the model is beyond the limits of {limits}", number)
    if not counts:
        raise error_at(path, "no 'ngram 1=COUNT' line after \\data\\", header[0].line)
    return counts


class _EntryParser:
    """A parser of pieces, which knows the words of the unigram section."""

    def __init__(self, path: StrPath, unigrams: list[_Piece]) -> None:
        fields = [kernels.second_fields(np.frombuffer(piece.text, np.uint8)) for piece in unigrams]
        listed = b"".join([*(field.tobytes() for field in fields), b"<unk>\n<UNK>\n"])
        _, self.spelled, self.table = index_words(listed, listed.count(b"\n"))
        words = unpack_strings(self.spelled)
        composed = list(map(partial(unicodedata.normalize, "NFC"), words))
        words = composed if len(set(composed)) == len(words) else words
        self.path = path
        self.vocabulary = Vocabulary(words)
        self.renumber = self.vocabulary.encode(words)

    def __call__(self, piece: _Piece) -> Entries:
        lines = count_lines(piece.text)
        rows = np.empty((lines, piece.order), np.int32)
        logprob, backoff = np.empty((2, lines), np.float32)
        text = np.frombuffer(piece.text, np.uint8)
        count, status, at = kernels.parse_entries(
            text, self.table, self.spelled, self.renumber, rows, logprob, backoff
        )
        if status != kernels.OK:
            field = (piece.text[at : at + 40].split() or [b""])[0].decode(errors="ignore")
            cause = _CAUSES[status].format(order=piece.order, field=field)
            raise error_at(self.path, cause, piece.line + piece.text.count(b"\n", 0, at))
        return Entries(rows[:count], logprob[:count], backoff[:count])


def _collect(
    parts: Iterable[Entries], order: int, expected: int, advance: Callable[[float], None]
) -> Entries:
    """Join the parts of one order, copying each into place as it comes.

    The header's count, `expected`, may be wrong, so at most _TRUSTED_COUNT rows are made ahead.
    """
    size, count = min(expected, _TRUSTED_COUNT), 0
    columns: list[Array] = [np.empty((size, order), np.int32), *np.empty((2, size), np.float32)]
    for part in parts:
        if (stop := count + len(part.rows)) > size:
            size = max(stop, min(expected, 4 * size)) if stop <= expected else 2 * stop
            columns = [np.resize(each, (size, *each.shape[1:])) for each in columns]
        for column, values in zip(columns, vars(part).values(), strict=True):
            column[count:stop] = values
        advance(stop - count)
        count = stop
    return Entries(*(column[:count] for column in columns))


def _complete_unigrams(path: StrPath, entries: Entries) -> Entries:
    """Require `<s>` and `</s>`, and add `<unk>` with probability 0 if it is missing."""
    for word in (START, END):
        if word not in entries.rows:
            raise error_at(path, f"the model has no unigram {SPECIAL[word]}")
    if UNKNOWN in entries.rows:
        return entries
    unknown = Entries.implied(np.array([[UNKNOWN]], np.int32))
    unknown.logprob[0] = LOG_ZERO
    return Entries.join([entries, unknown])


def read_arpa(source: Source, encoding: str | None = None, jobs: int | None = None) -> NgramModel:
    """Read an ARPA file, parsing it on `jobs` threads."""
    path = source.path
    if source.head().startswith(b"mmap lm http"):
        raise error_at(path, "a KenLM binary, which only KenLM reads; use its ARPA file")
    if source.head().startswith(b"Trie Language Model"):
        raise error_at(path, "a Sphinx binary; convert it to ARPA with pocketsphinx_lm_convert")
    sections = groupby(_pieces(source, encoding), lambda piece: piece.order)
    declared = _declared_counts(path, list(next(sections)[1]))
    levels: list[Entries] = []

    def mismatch(order: int, found: int, line: int | None) -> WfstlmError:
        expected = declared[order - 1] if order <= len(declared) else 0
        cause = f"the header promises {expected:,} {order}-grams, but the file has {found:,}"
        return error_at(path, cause, line)

    with progress("reading n-grams", sum(declared)) as advance:
        for order, section in sections:
            first = next(section)
            if order > len(declared):
                raise error_at(path, f"the header has no count of {order}-grams", first.line - 1)
            pieces: Iterator[_Piece] | list[_Piece] = chain([first], section)
            if order == 1:
                parse = _EntryParser(path, pieces := list(pieces))
            parts = map_shards(parse, pieces, jobs)
            levels.append(_collect(parts, order, declared[order - 1], advance))
            rows = levels[-1].rows
            if order == 1 and len(rows) + 1 == declared[0] and UNKNOWN not in rows:
                log.warning("%s; taking it that <unk> was removed", mismatch(1, len(rows), None))
            elif len(rows) != declared[order - 1]:
                raise mismatch(order, len(rows), first.line - 1)
    for order in range(len(levels) + 1, len(declared) + 1):
        if declared[order - 1] or order == 1:
            raise mismatch(order, 0, None)
        levels.append(Entries.implied(np.zeros((0, order), np.int32)))
    # An empty top order can go unless back-off weights lead from it.
    while len(levels) > 1 and not len(levels[-1].rows) and not levels[-2].backoff.any():
        levels.pop()
    levels[0] = _complete_unigrams(path, levels[0])
    listed, words = sum(len(level.rows) for level in levels), len(parse.vocabulary)
    levels = list(map_shards(lambda level: sort_entries(level, words), levels[::-1], jobs))[::-1]
    if repeats := listed - sum(len(level.rows) for level in levels):
        log.warning("%s: %d n-grams are listed again; keeping the first of each", path, repeats)
    return link_entries(parse.vocabulary, levels, Scratch(jobs=jobs))
