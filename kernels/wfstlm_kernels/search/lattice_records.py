"""The records in which the CTC search keeps the histories of its tokens.

Records lie in one array, each after those that it points to, and record 0 is the empty history.
A word makes a record. When two tokens recombine, a MERGE record points to both histories, and that
is all that a lattice costs during the search. `lattice_traceback.py` reads the lattice off them.
"""

import numpy as np

from wfstlm_kernels.core.jit import Array, FloatArray, IntArray, inline, int64, kernel, mix_hash
from wfstlm_kernels.search.token_buffers import FULL_RECORDS, NONE, Row, TokenBuffers

MERGE = -2  # The `word` of a record that joins two histories.
SKIPPED = -3  # The `word` of a record for a repeated word that is left unwritten.
_STEPS = 1 << 12  # A history tells apart costs that differ by one over this.

# In a MERGE, `other` is the losing history, which costs `extra` more than `previous`. In a spelled
# word it is the last letter. A letter is a record too, with its unit as `word`.
RECORD = np.dtype(
    [(name, "i4") for name in ("previous", "other", "word", "start", "previous_end")]
    + [(name, "f4") for name in ("acoustic", "lm", "graph", "extra")],
    align=True,
)


@inline
def new_record(buffers: TokenBuffers, previous: int, other: int, word: int) -> int:
    """Append a record, and return its index. If there is no room, set `status["full"]`. O(1)."""
    status = buffers.status[0]
    if status["records"] == len(buffers.records) - 1:
        status["full"] |= FULL_RECORDS
        return len(buffers.records) - 1  # This spare item is written and never read.
    record = buffers.records[status["records"]]
    record["previous"], record["other"], record["word"] = previous, other, word
    record["extra"] = 0
    status["records"] += 1
    return status["records"] - 1


@inline
def close_record(buffers: TokenBuffers, token: Row, word: int, other: int) -> None:
    """Move the costs that `token` has gathered into a new record for `word`. O(1)."""
    token["record"] = new_record(buffers, token["record"], other, word)
    record = buffers.records[token["record"]]
    record["start"], record["previous_end"] = token["start"], token["previous_end"]
    record["acoustic"] = token["acoustic"]
    record["lm"], record["graph"] = token["lm"], token["graph"]
    token["acoustic"] = token["lm"] = token["graph"] = 0


@inline
def record_merge(buffers: TokenBuffers, winner: Row, loser: Row) -> None:
    """Keep the loser of a recombination as an alternative history of the winner. O(1).

    It is left out if it is beyond the lattice beam, or has only worse alignments of the winner's
    word sequences. That is so if their `history` is the same, which is why a merge changes it.
    """
    extra = loser["cost"] - winner["cost"]
    if extra < buffers.status[0]["lattice_beam"] and loser["history"] != winner["history"]:
        close_record(buffers, loser, MERGE, NONE)
        close_record(buffers, winner, MERGE, loser["record"])
        buffers.records[winner["record"]]["extra"] = extra
        winner["history"] = mix_hash(mix_hash(winner["history"], 0), loser["history"])
        winner["history"] = mix_hash(winner["history"], int64(min(extra, 1e6) * _STEPS))


@kernel
def _extra_costs(records: Array, roots: IntArray, beam: float) -> FloatArray:
    """Return how much more than a root's best history the best one through each record costs.

    This is Kaldi's `extra_cost`. It is infinite beyond `beam`. The result has the shape
    (records + 1,), where the last item serves NONE. O(records).
    """
    extra = np.full(len(records) + 1, np.inf, np.float32)
    for root in roots:
        extra[root] = 0
    for index in range(len(records) - 1, -1, -1):
        if extra[index] < np.inf:
            record = records[index]
            extra[record["previous"]] = min(extra[record["previous"]], extra[index])
            if extra[index] + record["extra"] <= beam:
                extra[record["other"]] = min(extra[record["other"]], extra[index] + record["extra"])
    return extra


extra_costs = _extra_costs  # The underscore tells `kernel` that only other kernels call it.


@kernel
def prune_records(records: Array, roots: IntArray, beam: float) -> int:
    """Drop the records that no lattice can need, and return how many stay at the array's start.

    `roots` has the records that active tokens point to, or NONE, and is renumbered in place.
    O(records + roots).
    """
    extra = extra_costs(records, roots, beam)
    place = np.full(len(records) + 1, NONE, np.int32)
    count = 0
    for index in range(len(records)):
        if extra[index] < np.inf:
            records[count] = records[index]
            records[count]["previous"] = place[records[count]["previous"]]
            records[count]["other"] = place[records[count]["other"]]
            place[index], count = count, count + 1
    for index in range(len(roots)):
        roots[index] = place[roots[index]]
    return count


@kernel
def common_record(records: Array, roots: IntArray) -> int:
    """Return the last record that the best histories of all `roots` share.

    There must be a root, and none may be NONE. O(roots x records after the result).
    """
    shared = roots[0]
    for root in roots:
        record = root
        while record != shared:
            if record > shared:
                record = records[record]["previous"]
            else:
                shared = records[shared]["previous"]
    return int(shared)
