"""Reading words and lattices off the records of a search."""

import numpy as np

from wfstlm_kernels.core.jit import Array, FloatArray, IntArray, brief, int64, kernel, mix_hash
from wfstlm_kernels.core.word_numbering import END
from wfstlm_kernels.fst.flat_fst import GAP, group_arcs
from wfstlm_kernels.lattice.shortest_path import LATTICE_ARC, NO_WORD
from wfstlm_kernels.search.lattice_records import MERGE, SKIPPED, extra_costs
from wfstlm_kernels.search.token_buffers import NONE

LatticeArrays = tuple[IntArray, Array, IntArray, IntArray, FloatArray]


@kernel
def _word_table(records: Array, words: IntArray) -> tuple[IntArray, IntArray, IntArray, FloatArray]:
    """Number the distinct words of the records in `words`.

    Returns each record's number; each number's word in the graph, or NONE if it is spelled; and for
    the spelled words in turn, their units with a GAP before each word, and the cost of those.
    A skipped word has the number NO_WORD. O(words + letters).
    """
    keys = np.empty(len(words), np.uint64)
    letters = 0
    for index, word in enumerate(words):
        key, letter = np.uint64(records[word]["word"]), records[word]["other"]
        while letter != NONE:
            key, letter = mix_hash(key, records[letter]["word"]), records[letter]["previous"]
            letters += 1
        keys[index] = key
    number = np.empty(len(words), np.int32)
    table, costs = np.empty(len(words), np.int32), np.zeros(len(words), np.float32)
    units = np.full(letters, GAP, np.int32)
    rows = 2
    while rows < 2 * len(words):
        rows *= 2
    first_with = np.full(rows, NONE, np.int32)
    count = used = 0
    for index, key in enumerate(keys):
        if records[words[index]]["word"] == SKIPPED:
            number[index] = NO_WORD
            continue
        at = int64(mix_hash(key, 0) >> np.uint64(32)) & (rows - 1)
        while first_with[at] != NONE and keys[first_with[at]] != key:
            at = (at + 1) & (rows - 1)
        if first_with[at] != NONE:
            number[index] = number[first_with[at]]
            continue
        first_with[at], number[index] = index, count
        letter, start = records[words[index]]["other"], used
        table[count] = records[words[index]]["word"] if letter == NONE else NONE
        while letter != NONE:
            units[used], used = records[letter]["word"], used + 1
            costs[count] += records[letter]["lm"]
            letter = records[letter]["previous"]
        for offset in range((used - start - 1) // 2):  # Put the letters in reading order.
            left, right = start + 1 + offset, used - 1 - offset
            units[left], units[right] = units[right], units[left]
        count += 1
    return number, table[:count], units[:used], costs[:count]


@kernel
def best_history(records: Array, last: int) -> tuple[IntArray, IntArray, IntArray]:
    """Return the first three results of `_word_table` for the best history up to record `last`.

    O(records of that history).
    """
    words = np.empty(last, np.int32)
    start = last
    while last:
        if records[last]["word"] != MERGE and records[last]["word"] != SKIPPED:
            start -= 1
            words[start] = last
        last = records[last]["previous"]
    number, table, units, _ = _word_table(records, words[start:])
    return number, table, units


@kernel
def _doubled(values: Array) -> Array:
    """Return a copy twice as long, its second half not set. `np.concatenate` compiles slowly."""
    grown = np.empty(2 * len(values), values.dtype)
    for index in range(len(values)):
        grown[index] = values[index]
    return grown


@brief
def make_lattice(
    records: Array, last: int, beam: float, word_cost: FloatArray, unknown_penalty: float
) -> LatticeArrays:
    """Make the word lattice of the histories that end in record `last`, within `beam` of the best.

    Each word record becomes a state, with an arc from every word record that it reaches through
    merges. All ends of sentence become the last state. Returns `first_arc`, the arcs, the
    words and units of `_word_table`, and each word's cost whatever its history.

    `word_cost` has the shape (words of the graph,), and `last` must end a sentence. The time is
    O(records), plus the merges that are walked for each word.
    """
    extra = extra_costs(records[: last + 1], np.full(1, last, np.int32), beam)
    live = np.empty(last + 1, np.int32)
    size, is_letter = 0, np.zeros(last + 2, np.bool_)
    for index in range(last, 0, -1):
        record = records[index]
        if extra[index] == np.inf:
            continue
        if is_letter[index]:
            is_letter[record["previous"]] = True
        elif record["word"] != MERGE:
            is_letter[record["other"]] = True
            live[size], size = index, size + 1
    words, state, final = np.empty(size, np.int32), np.zeros(last + 1, np.int32), 1
    for index in range(size - 1, -1, -1):
        if records[live[index]]["word"] != END:
            words[final - 1], state[live[index]] = live[index], final
            final += 1
    words = words[: final - 1]
    number, table, units, costs = _word_table(records, words)
    for index, word in enumerate(table):
        costs[index] += unknown_penalty if word == NONE else word_cost[word]

    arcs, source = np.empty(4 * final, LATTICE_ARC), np.empty(4 * final, np.int32)
    end, end_loss = np.zeros(final + 1, np.int32), np.full(final + 1, np.inf, np.float32)
    # For the current word, these hold the least loss with which each record was reached, and its
    # arc. In `pending`, `timed` is the record whose frames the arc takes.
    seen_by, arc_of = np.zeros(last + 1, np.int32), np.empty(last + 1, np.int32)
    seen_loss = np.empty(last + 1, np.float32)
    count = 0
    zero = np.float32(0)
    pending = [(last, zero, zero, zero, zero, last)]  # The item only gives the list its type.
    pending.pop()
    for turn in range(final):
        word = int64(words[turn - 1]) if turn else last
        target = state[word] if state[word] else final
        pending.append((word, extra[word], zero, zero, zero, word))
        while pending:
            index, loss, acoustic, lm, graph, timed = pending.pop()
            record, seen = records[index], seen_by[index] == word
            if loss > beam or (seen and loss >= seen_loss[index]):
                continue
            seen_by[index], seen_loss[index] = word, loss
            if index == word or (index and not state[index]):
                timed = timed if record["word"] == MERGE else index
                if record["word"] == MERGE and record["other"] != NONE:
                    other = int64(record["other"])
                    pending.append((other, loss + record["extra"], acoustic, lm, graph, timed))
                acoustic, lm = acoustic + record["acoustic"], lm + record["lm"]
                previous = int64(record["previous"])
                pending.append((previous, loss, acoustic, lm, graph + record["graph"], timed))
                continue
            if not seen:
                if count == len(arcs):
                    arcs, source = _doubled(arcs), _doubled(source)
                arc_of[index], count = count, count + 1
            arc, source[arc_of[index]] = arcs[arc_of[index]], state[index]
            arc["target"], arc["word"] = target, NO_WORD if target == final else number[target - 1]
            arc["acoustic"], arc["lm"], arc["graph"] = acoustic, lm, graph
            arc["start"] = records[timed]["start"]
            if loss < end_loss[state[index]]:  # The best next word sets the end frame.
                end[state[index]], end_loss[state[index]] = records[timed]["previous_end"], loss
    for arc in arcs[:count]:
        arc["end"] = max(end[arc["target"]], arc["start"] + (arc["target"] != final))
    first_arc, arcs = group_arcs(source[:count], arcs[:count], final + 1)
    return first_arc, arcs, table, units, costs
