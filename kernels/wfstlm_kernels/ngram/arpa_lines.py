"""Parsing and formatting the lines of an ARPA file.

This is the only place with base-10 logarithms. Every `text` [bytes] must end with a newline, which
stops each scan, so the kernels need no check of bounds.
"""

import numpy as np

from wfstlm_kernels.core.jit import (
    ByteArray,
    FloatArray,
    HashArray,
    IntArray,
    LongArray,
    inline,
    int64,
    kernel,
    leaf,
)
from wfstlm_kernels.core.word_numbering import NEWLINE, SPACE, find_slot, scan_word, word_in
from wfstlm_kernels.ngram.backoff_lookup import LOG_ZERO, Trie

LN10 = np.log(10)
OK, BAD_NUMBER, TOO_FEW, TOO_MANY, NO_UNIGRAM, ABOVE_ONE = range(6)

_POWERS = 10.0 ** np.arange(-300, 301)
_TAB, _PLUS, _MINUS, _POINT, _ZERO, _E, _F, _I, _N = b"\t+-.0efin"
_LOWER = 32


@inline
def _skip_spaces(text: ByteArray, at: int) -> int:
    """Return the first offset from `at` that holds a newline or is not white space."""
    while text[at] <= SPACE and text[at] != NEWLINE:
        at += 1
    return at


@inline
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _ZERO + 9


@inline
def _parse_number(text: ByteArray, at: int) -> tuple[float, int]:
    """Return the decimal number at offset `at`, or NaN if there is none, and where it ends."""
    negative = text[at] == _MINUS
    at += negative or text[at] == _PLUS
    if text[at] | _LOWER == _I and text[at + 1] | _LOWER == _N and text[at + 2] | _LOWER == _F:
        return -np.inf if negative else np.nan, scan_word(text, at)[0]
    mantissa = digits = power = 0
    fraction = False
    while _is_digit(text[at]) or (text[at] == _POINT and not fraction):
        if text[at] == _POINT:
            fraction = True
        elif mantissa < 10**17:
            mantissa = 10 * mantissa + (int64(text[at]) - _ZERO)
            digits, power = digits + 1, power - fraction
        else:
            power += not fraction
        at += 1
    if text[at] | _LOWER == _E:
        sign = -1 if text[at + 1] == _MINUS else 1
        at += 1 + (text[at + 1] == _MINUS or text[at + 1] == _PLUS)
        digits *= _is_digit(text[at])
        exponent = 0
        while _is_digit(text[at]):
            exponent = min(10 * exponent + (int64(text[at]) - _ZERO), 1000)
            at += 1
        power += sign * exponent
    if digits == 0 or text[at] > SPACE:
        return np.nan, at
    value = mantissa * _POWERS[300 + min(max(power, -300), 200)]
    return -value if negative else value, at


@inline
def _to_natural_log(value: float) -> float:
    """Convert a base-10 logarithm to a natural one. A value below -10,000 becomes LOG_ZERO."""
    return float(LOG_ZERO) if value < -1e4 else value * LN10


@kernel
def second_fields(text: ByteArray) -> ByteArray:
    """Return the second field of each line, each followed by a newline. O(bytes).

    In the section of unigrams these fields are the words.
    """
    out = np.empty(len(text), np.uint8)
    at = used = 0
    while at < len(text):
        at = _skip_spaces(text, scan_word(text, _skip_spaces(text, at))[0])
        while text[at] > SPACE:
            out[used] = text[at]
            used, at = used + 1, at + 1
        out[used] = NEWLINE
        used += 1
        while text[at] != NEWLINE:
            at += 1
        at += 1
    return out[:used]


@leaf
def parse_entries(
    text: ByteArray, table: HashArray, spelled: ByteArray, renumber: IntArray,
    rows: IntArray, logprob: FloatArray, backoff: FloatArray,
) -> tuple[int, int, int]:  # fmt: skip
    """Parse the lines of one section into `rows`, `logprob` and `backoff`. O(bytes).

    `rows` is [lines, order], and `logprob` and `backoff` are [lines]. `table` and `spelled` are the
    hash table and the bytes of the unigrams' words (see `core.word_numbering`), and `renumber`
    [words] turns a word's number there into its id.

    The results are the number of entries, a status, and the offset of the field at fault if the
    status is not OK.
    """
    at = count = 0
    while at < len(text):
        at = _skip_spaces(text, at)
        if text[at] != NEWLINE:
            value, stop = _parse_number(text, at)
            if not value < 1e-3:  # Some tools round a probability of one upwards.
                return count, ABOVE_ONE if value > 0 else BAD_NUMBER, at
            logprob[count] = _to_natural_log(min(value, 0.0))
            for column in range(rows.shape[1]):
                at = _skip_spaces(text, stop)
                if text[at] == NEWLINE:
                    return count, TOO_FEW, at
                stop, key = scan_word(text, at)
                slot = find_slot(table, spelled, text, at, stop, key)
                if table[slot, 0] == 0:
                    return count, NO_UNIGRAM, at
                rows[count, column] = renumber[word_in(table, slot)]
            at = _skip_spaces(text, stop)
            backoff[count] = 0
            if text[at] != NEWLINE:
                value, stop = _parse_number(text, at)
                if not value < 1e4:
                    return count, BAD_NUMBER, at
                backoff[count] = _to_natural_log(value)
                at = _skip_spaces(text, stop)
                if text[at] != NEWLINE:
                    return count, TOO_MANY, at
            count += 1
        at += 1
    return count, OK, at


@inline
def _put_number(out: ByteArray, at: int, natural: np.float32) -> int:
    """Write a natural logarithm in base 10 at `out[at]`, and return where it ends.

    It gets six decimals, less trailing zeros. `out` must have 14 bytes free.
    """
    scaled = np.uint64(min(abs(natural / LN10), 99999.0) * 1e6 + 0.5)
    scaled = np.uint64(99 * 10**6) if abs(natural - LOG_ZERO) < 1e-3 else scaled
    ten, zero = np.uint64(10), np.uint64(_ZERO)
    out[at] = _MINUS
    at += int64(natural < 0 and scaled > 0)
    point, whole = at + 1, scaled // np.uint64(10**7)
    while whole:
        point, whole = point + 1, whole // ten
    for place in range(point + 6, point, -1):
        out[place], scaled = zero + scaled % ten, scaled // ten
    out[point] = _POINT
    for place in range(point - 1, at - 1, -1):
        out[place], scaled = zero + scaled % ten, scaled // ten
    stop = point + 7
    while out[stop - 1] == _ZERO:
        stop -= 1
    return stop - (stop == point + 1)


@kernel
def format_entries(
    trie: Trie, last_word: IntArray, spelled: ByteArray, first_byte: LongArray,
    order: int, start: int, stop: int,
) -> ByteArray:  # fmt: skip
    """Return the ARPA lines of the nodes from `start` up to `stop`. O(bytes written).

    The nodes must all be of `order`, and the trie must not be quantised. `last_word` is [nodes] and
    `first_byte` is [words + 1]. Word w, with one byte after it, is
    `spelled[first_byte[w]:first_byte[w + 1]]`.
    """
    rows = np.empty((stop - start, order), np.int32)
    path = np.full(order, start, np.int64)  # This holds a node's prefixes, shortest first.
    for length in range(order - 1, 0, -1):
        path[length - 1] = np.searchsorted(trie.first_child, path[length], side="right") - 1
    size = 32 * len(rows)
    for row in range(len(rows)):
        path[order - 1] = start + row
        for length in range(order - 1, 0, -1):
            while trie.first_child[path[length - 1] + 1] <= path[length]:
                path[length - 1] += 1
        for column in range(order):
            word = rows[row, column] = last_word[path[column]]
            size += first_byte[word + 1] - first_byte[word]
    out = np.empty(size, np.uint8)
    at = 0
    for row in range(len(rows)):
        at = _put_number(out, at, trie.logprob[start + row])
        out[at] = _TAB
        for column in range(order):
            word = rows[row, column]
            for position in range(first_byte[word], first_byte[word + 1]):
                at += 1
                out[np.uint64(at)] = spelled[np.uint64(position)]
            out[at] = SPACE
        if start < len(trie.backoff):
            out[at] = _TAB
            at = _put_number(out, at + 1, trie.backoff[start + row])
        out[at] = NEWLINE
        at += 1
    return out[:at]
