"""Finding the arcs that lie on the best path of some word sequence.

A search finds each word with many start and end frames, of which only the best is wanted (Povey et
al., 2012). This runs the pruned subset construction, notes the best arc into each member of each
subset, and follows those arcs back from the end. The lattice keeps its own states, so its words
stay aligned, and it can only shrink.
"""

import numpy as np

from wfstlm_kernels.core.jit import Array, BoolArray, IntArray, int64, kernel, mix_hash

_DELTA = 1e-3  # Residuals are rounded to multiples of this when subsets are compared.
_NONE = -1
_MEMBER = np.dtype([("state", "i4"), ("residual", "f4")])
_SUBSET = np.dtype([("key", "u8"), ("first", "i4"), ("size", "i4"), ("next", "i4"), ("loss", "f4")])
"""`next` is another subset with the same lowest state, and `loss` is its histories' least."""
_STEP = np.dtype([("source", "i4"), ("target", "i4"), ("arc", "i4"), ("loss", "f4")])
"""An arc between two members. `target` is a state until the subset of that member is known."""


@kernel
def _sort_by_target(steps: Array) -> None:
    """Sort a few steps in place, by insertion."""
    for index in range(1, len(steps)):
        new, place = steps[index], index
        source, target, arc, loss = new["source"], new["target"], new["arc"], new["loss"]
        while place and steps[place - 1]["target"] > target:
            steps[place], place = steps[place - 1], place - 1
        new = steps[place]
        new["source"], new["target"], new["arc"], new["loss"] = source, target, arc, loss


@kernel
def best_alignment_arcs(
    first_arc: IntArray, arcs: Array, words: int, beam: float, room: int
) -> BoolArray:
    """Mark the arcs on the best path of each word sequence that loses at most `beam`.

    The arcs are those of `word_alignment.word_arcs`, over `words` words. The result is empty if the
    subsets and their arcs need more than `room` items. The time is linear in that number.
    """
    states = len(first_arc) - 1
    extra = np.full(states, np.inf, np.float32)
    extra[states - 1] = 0
    for state in range(states - 2, -1, -1):
        for arc in arcs[first_arc[state] : first_arc[state + 1]]:
            extra[state] = min(extra[state], arc["cost"] + extra[arc["target"]])
    members, subsets, steps = (
        np.empty(room, _MEMBER),
        np.empty(room, _SUBSET),
        np.empty(room, _STEP),
    )
    members[0]["state"] = members[0]["residual"] = subsets[0]["first"] = subsets[0]["loss"] = 0
    subsets[0]["size"], subsets[0]["next"], subsets[0]["key"] = 1, _NONE, 0
    lowest_in = np.full(states, _NONE, np.int32)
    lowest_in[0], member_count, subset_count, step_count = 0, 1, 1, 0
    # The arcs that leave a subset are listed by word, and the best to each state is chosen.
    leaving, same_word = np.empty(len(arcs), _STEP), np.empty(len(arcs), np.int32)
    last_of, seen = np.full(words + 1, _NONE, np.int32), np.empty(words + 1, np.int32)
    step_into = np.full(states, _NONE, np.int32)
    # A subset's lowest state rises along every arc, so its loss is final when its turn comes.
    for state in range(states - 1):
        current = lowest_in[state]
        while current != _NONE:
            subset, count, distinct = subsets[current], 0, 0
            for index in range(subset["first"], subset["first"] + subset["size"]):
                member = members[index]
                for at in range(first_arc[member["state"]], first_arc[member["state"] + 1]):
                    arc, loss = arcs[at], member["residual"] + arcs[at]["cost"]
                    if subset["loss"] + loss + extra[arc["target"]] <= beam + 1e-3:
                        step, word = leaving[count], arc["word"] + 1
                        step["source"], step["target"] = index, arc["target"]
                        step["arc"], step["loss"] = at, loss
                        if last_of[word] == _NONE:
                            seen[distinct], distinct = word, distinct + 1
                        same_word[count], last_of[word], count = last_of[word], count, count + 1
            if step_count + count >= room:
                return np.zeros(0, np.bool_)
            for word in seen[:distinct]:
                first, index, least = step_count, last_of[word], np.float32(np.inf)
                while index != _NONE:
                    step = leaving[index]
                    if step_into[step["target"]] < first:
                        step_into[step["target"]], steps[step_count] = step_count, step
                        step_count += 1
                    elif step["loss"] < steps[step_into[step["target"]]]["loss"]:
                        steps[step_into[step["target"]]] = step
                    index, least = same_word[index], min(least, step["loss"])
                found, key, last_of[word] = steps[first:step_count], np.uint64(1), _NONE
                _sort_by_target(found)
                for step in found:
                    key = mix_hash(key, step["target"])
                    key = mix_hash(key, int64((step["loss"] - least) / _DELTA + 0.5))
                lowest = found[0]["target"]
                number = lowest_in[lowest]
                while number != _NONE and subsets[number]["key"] != key:
                    number = subsets[number]["next"]
                if number == _NONE:
                    number, new, subset_count = (
                        subset_count,
                        subsets[subset_count],
                        subset_count + 1,
                    )
                    new["key"], new["first"], new["size"] = key, member_count, len(found)
                    new["next"], new["loss"], lowest_in[lowest] = lowest_in[lowest], np.inf, number
                    for step in found:
                        member, member_count = members[member_count], member_count + 1
                        member["state"], member["residual"] = step["target"], step["loss"] - least
                subsets[number]["loss"] = min(subsets[number]["loss"], subset["loss"] + least)
                for index, step in enumerate(found):
                    step["target"] = subsets[number]["first"] + index
            current = subset["next"]
    on_path, keep = np.zeros(member_count, np.bool_), np.zeros(len(arcs), np.bool_)
    for index in range(step_count - 1, -1, -1):
        step = steps[index]
        if on_path[step["target"]] or members[step["target"]]["state"] == states - 1:
            on_path[step["source"]] = keep[step["arc"]] = True
    return keep
