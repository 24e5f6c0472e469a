"""Reading `G.carpa`, the n-gram that Kaldi's `arpa-to-const-arpa` writes.

The file has three arrays. `LmStates` is of 32-bit words, with a record for each unigram and for
each longer n-gram that has children or a back-off weight. A record is the log-probability, the log
back-off weight, the number of children, and a label and a link for each child. An even link is the
child's log-probability itself. An odd link 2k + 1 says that the child's record lies k words on, and
-(2k + 1) that item k of `LmOverflow` has its address. `LmUnigram` has the address of each label's
record. Addresses count from 1, and logarithms are natural.
"""

import re
import struct

import numpy as np

from wfstlm.io.kaldi_objects import BINARY
from wfstlm.io.streams import Source, StrPath
from wfstlm.ngram.labels import labelled_model, words_by_label
from wfstlm.ngram.linking import Entries
from wfstlm.ngram.model import MAX_NGRAMS, NgramModel
from wfstlm.runtime.errors import WfstlmError, error_at, require
from wfstlm.text.vocabulary import canonical
from wfstlm_kernels.core.jit import Array
from wfstlm_kernels.ngram.backoff_lookup import MAX_ORDER

MAGIC = BINARY + b"<ConstArpaLm> "
_INFO = re.compile(re.escape(MAGIC) + rb"<LmInfo> ((?:\x04....){4})</LmInfo> ", re.DOTALL)
_SECTIONS = {"LmStates": "<i4", "LmUnigram": "<i8", "LmOverflow": "<i8"}
_HEAD = 3  # The words of a record before its children.


def read_carpa(source: Source, words: StrPath | None, jobs: int | None) -> NgramModel:
    """Read the file, with the table `words` or else the `words.txt` beside it."""
    names, data = words_by_label(source.path, words), source.read()
    try:
        if (info := _INFO.match(data)) is None:
            raise WfstlmError("the header is cut off or damaged")
        start, end, _, order = struct.unpack("<" + "xi" * 4, info[1])
        require(1 <= order <= MAX_ORDER, f"its order is {order}, not 1 to {MAX_ORDER}")
        for label, word in ((start, "<s>"), (end, "</s>")):
            found = canonical(names.get(label, ""))
            require(found == word, f"its {word} is {label}, so the table of words is another's")
        return labelled_model(_levels(order, *_sections(data, info.end())), names, jobs)
    except WfstlmError as error:
        raise error_at(source.path, str(error)) from None


def _sections(data: bytes, at: int) -> list[Array]:
    """Read the three arrays. Each has its length before it, in 4 or 8 bytes after their count."""
    arrays = []
    for name, dtype in _SECTIONS.items():
        opening, closing = f"<{name}> ".encode(), f"</{name}> ".encode()
        fault = f"the file is cut off or damaged in <{name}>"
        require(data.startswith((opening + b"\4", opening + b"\x08"), at), fault)
        first = at + len(opening) + 1 + data[at + len(opening)]
        count = int.from_bytes(data[at + len(opening) + 1 : first], "little")
        at = min(first + count * np.dtype(dtype).itemsize, len(data))
        require(data.startswith(closing, at), fault)
        arrays.append(np.frombuffer(data, dtype, count, first))
        at += len(closing)
    return arrays


def _levels(order: int, records: Array, unigrams: Array, overflow: Array) -> list[Entries]:
    """Walk the records an order at a time, and return the n-grams of each order."""
    fault, scores = "a link leads outside the model", records.view("<f4")
    rows = np.flatnonzero(unigrams).astype(np.int32)[:, None]
    address, has_record = unigrams[unigrams != 0] - 1, np.ones(len(rows), bool)
    logprob, levels = np.zeros(len(rows), np.float32), []
    room = min(len(records) // 2, MAX_NGRAMS)  # Every n-gram takes two words at least.
    while True:
        require(((address >= 0) & (address <= len(records) - _HEAD)).all(), fault)
        backoff = np.zeros(len(rows), np.float32)
        logprob[has_record], backoff[has_record] = scores[address], scores[address + 1]
        require(not (logprob > 0).any(), "a log-probability is above 0")
        levels.append(Entries(rows, logprob, backoff))
        if len(levels) == order:
            return levels
        count = records[address + 2].astype(np.int64)
        require(((count >= 0) & (address + _HEAD + 2 * count <= len(records))).all(), fault)
        room -= int(count.sum())
        require(room >= 0, f"it is damaged, or has over {MAX_NGRAMS:,} n-grams")
        child = np.repeat(address + _HEAD - 2 * (count.cumsum() - count), count)
        child += 2 * np.arange(len(child))
        rows = np.column_stack([rows[has_record].repeat(count, axis=0), records[child]])
        link, logprob = records[child + 1], scores[child + 1]
        has_record = link % 2 == 1
        link = link[has_record].astype(np.int64)
        address, far = address.repeat(count)[has_record] + link // 2, link < 0
        require((-link[far] // 2 < len(overflow)).all(), fault)
        address[far] = overflow[-link[far] // 2] - 1
