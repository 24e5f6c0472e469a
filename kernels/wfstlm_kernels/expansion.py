"""Composing a lattice with an n-gram."""

import numpy as np

from wfstlm_kernels.hashing import number_pair, pair_table
from wfstlm_kernels.jit import Array, FloatArray, IntArray, int64, kernel
from wfstlm_kernels.lattice import NO_WORD
from wfstlm_kernels.trie import Trie, lookup, start_state


@kernel
def expand_states(
    first_arc: IntArray, arcs: Array, word: IntArray, trie: Trie, room: int
) -> tuple[IntArray, IntArray, IntArray, FloatArray]:
    """Split each state by the n-gram's state, with exact back-off. O(arcs of the result).

    `word` is the n-gram's id for each arc; arcs into the last state have END. Returns `first_arc`,
    and each arc's origin, target and log-probability. All are empty if `room` arcs are too few.
    """
    table = pair_table(room + 1)
    # The copies of a state are a linked list. They get their numbers as they are visited.
    head, link = np.full(len(first_arc) - 1, -1, np.int32), np.full(room + 1, -1, np.int32)
    lm_state, number = np.empty(room + 1, np.int32), np.empty(room + 1, np.int32)
    new_first, logprob = np.zeros(room + 2, np.int32), np.zeros(room, np.float32)
    origin, target = np.empty(room, np.int32), np.empty(room, np.int32)
    head[0], lm_state[0] = 0, start_state(trie)
    copies, states, count = 1, 0, 0
    for state in range(len(head)):
        copy = head[state]
        while copy >= 0:
            number[copy], states = states, states + 1
            for arc in range(first_arc[state], first_arc[state + 1]):
                if count == room:
                    return new_first[:0], origin[:0], target[:0], logprob[:0]
                onward, after = arcs[arc]["target"], int64(lm_state[copy])
                if word[arc] != NO_WORD:
                    logprob[count], after = lookup(trie, after, int64(word[arc]))
                origin[count], target[count] = arc, number_pair(table, onward, after, copies)
                if target[count] == copies:
                    lm_state[copies], link[copies], head[onward] = after, head[onward], copies
                    copies += 1
                count += 1
            new_first[states], copy = count, link[copy]
    return new_first[: states + 1].copy(), origin[:count], number[target[:count]], logprob[:count]
