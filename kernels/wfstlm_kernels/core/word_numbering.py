"""Splitting UTF-8 text into words and numbering them."""

import numpy as np

from wfstlm_kernels.core.jit import ByteArray, HashArray, IntArray, inline, int64, kernel

# Every vocabulary starts with these three words.
UNKNOWN, START, END = 0, 1, 2

LINE_BREAK = -1
NEWLINE = 10
SPACE = 32  # This byte and all below it separate words.

_PRIME = 0x9E3779B97F4A7C15


@inline
def scan_word(text: ByteArray, start: int) -> tuple[int, np.uint64]:
    """End and key of the word at `start`; a separator must follow it.

    A word of up to 7 bytes is its own key. A longer one gets a hash with the top bit set.
    """
    key = np.uint64(0)
    stop = start
    while text[stop] > SPACE and stop - start < 7:
        key = (key << np.uint64(8)) | np.uint64(text[stop])
        stop += 1
    while text[stop] > SPACE:
        key = (key ^ (key >> np.uint64(32))) * np.uint64(_PRIME) + np.uint64(text[stop])
        key |= np.uint64(1 << 63)
        stop += 1
    return stop, key


@inline
def find_slot(
    table: HashArray, spelled: ByteArray, text: ByteArray, start: int, stop: int, key: np.uint64
) -> int:
    """Row of `table` that holds the word `text[start:stop]`, or the empty row where it belongs.

    A row is a key (0 if empty), then an offset into `spelled` times 2^32 plus a word id.
    """
    mask = len(table) - 1
    slot = int64((key * np.uint64(_PRIME)) >> np.uint64(33)) & mask
    while table[slot, 0] != 0:
        if table[slot, 0] == key:
            if stop - start <= 7:
                break
            shift = int64(table[slot, 1] >> np.uint64(32)) - start
            at = start
            while at < stop and spelled[at + shift] == text[at]:
                at += 1
            if at == stop and spelled[at + shift] <= SPACE:
                break
        slot = (slot + 1) & mask
    return int(slot)


@inline
def word_in(table: HashArray, slot: int) -> int:
    """The word id in an occupied row."""
    return int(int64(table[slot, 1] & np.uint64(0xFFFFFFFF)))


@kernel
def number_words(text: ByteArray, rows: int) -> tuple[IntArray, ByteArray, HashArray]:
    """Number the words of `text`, which ends in a newline, in order of first appearance.

    Returns the ids with LINE_BREAK after each line, the distinct words with a newline after
    each, and the table for `find_slot`. If `rows`, a power of two, is too few, all are empty.
    """
    table = np.zeros((rows, 2), np.uint64)
    ids = np.empty(len(text) + 1, np.int32)
    spelled = np.empty(len(text), np.uint8)
    count = words = used = at = 0
    while at < len(text):
        if text[at] <= SPACE:
            ids[count] = LINE_BREAK
            count += text[at] == NEWLINE
            at += 1
            continue
        stop, key = scan_word(text, at)
        slot = find_slot(table, spelled, text, at, stop, key)
        if table[slot, 0] == 0:
            if 2 * words >= rows:
                return ids[:0], spelled[:0], table[:0]
            table[slot, 0] = key
            table[slot, 1] = (used << 32) | words
            for position in range(at, stop):
                spelled[used] = text[position]
                used += 1
            spelled[used] = NEWLINE
            used += 1
            words += 1
        ids[count] = word_in(table, slot)
        count += 1
        at = stop
    return ids[:count], spelled[:used], table


@kernel
def cut_sentences(ids: IntArray, renumber: IntArray) -> tuple[IntArray, IntArray]:
    """Turn the ids of `number_words` into sentences that each finish with END.

    Sentence markers already in the text are not doubled. Returns the new ids, and the offsets at
    which blank lines stood.
    """
    out = np.empty(len(ids), np.int32)
    breaks = np.empty(len(ids), np.int32)
    count = blanks = fields = 0
    for item in ids:
        word = END
        if item != LINE_BREAK:
            fields += 1
            word = renumber[item]
            if word == START:
                continue
        if word != END:
            out[count] = word
            count += 1
        elif count > 0 and out[count - 1] != END:
            out[count] = END
            count += 1
        if item == LINE_BREAK:
            if fields == 0:
                breaks[blanks] = count
                blanks += 1
            fields = 0
    return out[:count].copy(), breaks[:blanks].copy()
