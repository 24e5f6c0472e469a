"""Build H o C o L directly, sharing the HMM states that words and contexts have in common.

Which HMM a phone has depends on the phone after it. So a state of the result holds the set of right
contexts that are still possible, and a transition keeps those whose HMM has it. When the phone
ends, only the arcs of L that are in the set may follow. No word is written before its first frame.
Phones that act alike as a context share a class, and the sets hold classes.

A back-off arc of G lets any phone follow. So in a static graph the arcs of L that read nothing are
taken early, after the first HMM state of the phone before them. The rest of that phone is built
for every right context once, where the back-off leads, and not at each state of G.

As in Kaldi, a state's self-loop comes after the transition that leaves it.
"""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import (
    Array,
    BoolArray,
    FloatArray,
    HashArray,
    IntArray,
    inline,
    int64,
    kernel,
)
from wfstlm_kernels.core.jit import mix_hash as mix
from wfstlm_kernels.fst.flat_fst import ARC, FlatFst, set_arc

EXIT, LOOP = -1, -2  # The targets of a transition that ends its phone, and of a self-loop.
# The input label of a graph's arc is a transition times MARKS, plus one of these.
MARKS, WORD_START, PAUSE = 4, 1, 2

_FIELDS = "loop", "mark", "l_state", "unit", "left", "state", "first", "size", "epsilons"
_STATE = np.dtype([(name, "i4") for name in _FIELDS])
"""A state of the result. `loop` is the transition of its self-loop, or 0, and `mark` is added to
that loop's label. It is in the HMM state `state` of the phone `unit`, which follows the class
`left` and leads to `l_state` in L. Its right classes are `pool[first:first + size]`. After the
phone, `state` is EXIT, and `left` is the class that the next phone sees. `epsilons` is 1 while the
arcs of `l_state` that read nothing are still to be taken."""


class Phones(NamedTuple):
    """The context-dependent HMMs of the units of L, as flat tables."""

    left: IntArray  # (units,): the class of a unit as a left context
    right: IntArray  # (units,): its class as a right context
    pause: BoolArray  # (units,): whether it is silence or noise
    hmm: IntArray  # (units, left classes, right classes)
    start: int  # the left class at the start of an utterance
    edge: int  # the right class at its end
    states: IntArray  # (HMMs, HMM states): the tied state, or -1 past an HMM's last
    future: HashArray  # (HMMs, HMM states): a hash of the tied states that can still be reached
    first: IntArray  # (tied states + 1,): the first transition of each
    target: IntArray  # (transitions,): the next HMM state, EXIT or LOOP
    column: IntArray  # (transitions,): the pdf, or -1 if nothing is emitted
    loop: IntArray  # (transitions,): the self-loop of the state that it leaves, or 0
    cost: FloatArray  # (transitions,)


class _Buffers(NamedTuple):
    """The result so far, in arrays of a fixed capacity."""

    counts: Array  # of states, arcs and pooled classes
    states: Array
    keys: HashArray  # with `numbers`, an open-addressing table from a state's hash to its number
    numbers: IntArray  # -1 in an empty slot
    pool: IntArray  # the right classes of all states
    arcs: Array


@kernel
def _classes_after(lex: FlatFst, phones: Phones, epsilons: int) -> BoolArray:
    """Return whether a phone of each right class, or the end, can follow each state of L.

    Arcs that read nothing are followed if `epsilons` is 1. The result has shape (states of L, right
    classes). It is iterated to a fixed point, and each sweep is O(arcs + epsilon arcs * classes).
    """
    after = np.zeros((len(lex.final), phones.hmm.shape[2]), np.bool_)
    after[:, phones.edge] = lex.final < np.inf
    changed = True
    while changed:
        changed = False
        for state in range(len(after)):
            for arc in lex.arcs[lex.first_arc[state] : lex.first_arc[state + 1]]:
                if arc["ilabel"]:
                    changed |= not after[state, phones.right[arc["ilabel"] - 1]]
                    after[state, phones.right[arc["ilabel"] - 1]] = True
                    continue
                for right in range(after.shape[1] * epsilons):
                    changed |= after[arc["target"], right] and not after[state, right]
                    after[state, right] |= after[arc["target"], right]
    return after


@inline
def _find_or_add_state(phones: Phones, buffers: _Buffers) -> int:
    """Return the number of the candidate state, which is written just after the last state.

    The candidate is kept only if no state has its 64-bit hash. O(its right classes).
    """
    new = buffers.states[buffers.counts[0]]
    key = mix(mix(mix(np.uint64(new["loop"]), new["mark"]), new["l_state"]), new["state"] + 1)
    key = mix(key, new["left"] if new["state"] == EXIT else phones.left[new["unit"]])
    key = mix(key, new["epsilons"])
    for index in range(new["first"], new["first"] + new["size"]):
        key = mix(key, buffers.pool[index])
        if new["state"] != EXIT:
            key ^= phones.future[
                phones.hmm[new["unit"], new["left"], buffers.pool[index]], new["state"]
            ]
    at = int64(mix(key, 0) >> np.uint64(32)) & (len(buffers.keys) - 1)
    while buffers.numbers[at] >= 0 and buffers.keys[at] != key:
        at = (at + 1) & (len(buffers.keys) - 1)
    if buffers.numbers[at] < 0:
        buffers.keys[at], buffers.numbers[at] = key, buffers.counts[0]
        buffers.counts[0] += 1
        buffers.counts[2] += new["size"]
    return buffers.numbers[at]


@inline
def _add_arc(buffers: _Buffers, ilabel: int, olabel: int, cost: float, target: int) -> None:
    """Append an arc, for which there must be room."""
    set_arc(buffers.arcs, buffers.counts[1], ilabel, olabel, cost, target)
    buffers.counts[1] += 1


@inline
def _has_room(buffers: _Buffers, classes: int) -> bool:
    """Return whether one more state with `classes` right classes fits, with its arc."""
    counts = buffers.counts
    room = counts[0] + 1 < len(buffers.states) and counts[1] + 2 < len(buffers.arcs)
    return room and counts[2] + classes < len(buffers.pool)


@kernel
def _leave_hmm_state(
    phones: Phones, buffers: _Buffers, rights: IntArray, unit: int, left: int, state: int,
    l_state: int, epsilons: int, mark: int, word: int, cost: float,
) -> bool:  # fmt: skip
    """Add the arcs out of one state of a phone's HMMs. Return false if there is no room.

    `rights` (classes,) are the right classes that are still possible. Those whose HMMs have the
    same tied state at `state` share their arcs. Each arc writes `word`, and adds `cost` to its
    transition's. O(classes * (classes + arcs added)).
    """
    hmms = phones.hmm[unit, left]
    for index, first_right in enumerate(rights):
        tied, seen = phones.states[hmms[first_right], state], False
        for earlier in rights[:index]:
            seen |= phones.states[hmms[earlier], state] == tied
        if seen or tied < 0:
            continue
        for transition in range(phones.first[tied], phones.first[tied + 1]):
            if phones.target[transition] == LOOP:
                continue
            if not _has_room(buffers, len(rights)):
                return False
            new = buffers.states[buffers.counts[0]]
            new["loop"], new["state"] = phones.loop[transition], phones.target[transition]
            new["l_state"], new["unit"], new["mark"] = l_state, unit, PAUSE * phones.pause[unit]
            new["left"] = phones.left[unit] if new["state"] == EXIT else left
            new["first"], new["size"], new["epsilons"] = buffers.counts[2], 0, epsilons
            for right in rights[index:]:
                buffers.pool[new["first"] + new["size"]] = right
                new["size"] += phones.states[hmms[right], state] == tied
            ilabel = (transition * MARKS + mark) * (phones.column[transition] >= 0)
            _add_arc(
                buffers,
                ilabel,
                word,
                cost + phones.cost[transition],
                _find_or_add_state(phones, buffers),
            )
    return True


@kernel
def _follow_epsilons(
    lex: FlatFst, phones: Phones, after: BoolArray, buffers: _Buffers, hcl_state: int
) -> bool:
    """Add an arc for each arc of L that reads nothing. Return false if there is no room.

    The place in the phone stays, and the right classes shrink to those that can follow.
    `after` comes from `_classes_after`. O(arcs of the state of L + arcs added * classes).
    """
    current = buffers.states[hcl_state]
    rights = buffers.pool[current["first"] : current["first"] + current["size"]]
    for arc in lex.arcs[lex.first_arc[current["l_state"]] : lex.first_arc[current["l_state"] + 1]]:
        if arc["ilabel"]:
            continue
        if not _has_room(buffers, len(rights)):
            return False
        new = buffers.states[buffers.counts[0]]
        new["state"], new["unit"], new["left"] = current["state"], current["unit"], current["left"]
        new["loop"], new["mark"], new["epsilons"] = 0, current["mark"] * (new["state"] != EXIT), 1
        new["l_state"], new["first"], new["size"] = arc["target"], buffers.counts[2], 0
        for right in rights:
            buffers.pool[new["first"] + new["size"]] = right
            new["size"] += after[arc["target"], right]
        if new["size"]:
            _add_arc(buffers, 0, arc["olabel"], arc["cost"], _find_or_add_state(phones, buffers))
    return True


@kernel
def _enter_next_phones(
    lex: FlatFst,
    boundaries: int,
    phones: Phones,
    after: BoolArray,
    buffers: _Buffers,
    hcl_state: int,
    paid: float,
) -> bool:
    """Add the arcs out of a state that ends a phone. Return false if there is no room.

    An arc of L is followed if it reads a phone in one of the state's right classes.
    `after` comes from `_classes_after`, and `paid` is taken off each arc's cost. Each such phone
    costs a call of `_leave_hmm_state`.
    """
    current = buffers.states[hcl_state]
    rights = buffers.pool[current["first"] : current["first"] + current["size"]]
    for arc in lex.arcs[lex.first_arc[current["l_state"]] : lex.first_arc[current["l_state"] + 1]]:
        unit, l_state = int64(arc["ilabel"]) - 1, int64(arc["target"])
        if unit < 0:
            continue
        allowed = False
        for right in rights:
            allowed |= right == phones.right[unit]
        mark = PAUSE if phones.pause[unit] else WORD_START * (current["l_state"] < boundaries)
        if allowed and not _leave_hmm_state(
            phones, buffers, np.flatnonzero(after[l_state]).astype(np.int32), unit,
            int64(current["left"]), int64(0), l_state, int64(1), int64(mark),
            int64(arc["olabel"]), np.float64(arc["cost"]) - paid,
        ):  # fmt: skip
            return False
    return True


@kernel
def expand_phones(
    lex: FlatFst, boundaries: int, phones: Phones, early: bool, pushed: FloatArray, room: int
) -> tuple[IntArray, Array, FloatArray]:
    """Build H o C o `lex`, breadth first from state 0, which is the start.

    The time is linear in the size of the result for a given number of right classes, and the memory
    is O(room).

    Args:
        lex: L or LG, without disambiguation symbols.
        boundaries: The states of `lex` below this number lie between words.
        phones: The HMMs of every unit that `lex` reads.
        early: Whether arcs that read nothing are taken within the phone before them.
        pushed: Shape (states of `lex`,). With `early`, the part of the cost of each state's other
            arcs that is paid at the same place.
        room: The capacity in states, which must be a power of two. There is room for eight times as
            many arcs.

    Returns:
        The `first_arc`, `arcs` and `final` of a `FlatFst`. They are empty if it does not fit.
    """
    buffers = _Buffers(
        np.zeros(3, np.int64),
        np.empty(room, _STATE),
        np.empty(2 * room, np.uint64),
        np.full(2 * room, -1, np.int32),
        np.empty(8 * room, np.int32),
        np.empty(8 * room, ARC),
    )
    after, start = _classes_after(lex, phones, int64(1)), buffers.states[0]
    direct = _classes_after(lex, phones, int64(0)) if early else after
    rights = np.flatnonzero(after[lex.start])
    start["loop"] = start["mark"] = start["first"] = start["unit"] = 0
    start["state"], start["l_state"], start["left"] = EXIT, lex.start, phones.start
    start["size"], start["epsilons"] = len(rights), 1
    for index, right in enumerate(rights):
        buffers.pool[index] = right
    _find_or_add_state(phones, buffers)
    first_arc, final = np.zeros(room + 1, np.int32), np.empty(room, np.float32)
    hcl_state = int64(0)
    while hcl_state < buffers.counts[0]:
        current, final[hcl_state] = buffers.states[hcl_state], np.inf
        classes = buffers.pool[current["first"] : current["first"] + current["size"]]
        fits = _has_room(buffers, 0)
        if fits and current["loop"]:
            _add_arc(
                buffers,
                current["loop"] * MARKS + current["mark"],
                0,
                phones.cost[current["loop"]],
                hcl_state,
            )
        epsilons, ahead = int64(current["epsilons"]), np.float64(pushed[current["l_state"]])
        paid, due = (0.0, ahead) if epsilons else (ahead, 0.0)
        if epsilons and (early or current["state"] == EXIT):
            fits &= _follow_epsilons(lex, phones, after, buffers, hcl_state)
            epsilons = int64(0)
        if current["state"] == EXIT:
            fits &= _enter_next_phones(lex, boundaries, phones, after, buffers, hcl_state, paid)
            for right in classes:
                if right == phones.edge:
                    final[hcl_state] = lex.final[current["l_state"]] - paid
        else:
            possible, size = np.empty(len(classes), np.int32), 0
            for right in classes:
                possible[size] = right
                size += epsilons or direct[current["l_state"], right]
            fits &= _leave_hmm_state(
                phones, buffers, possible[:size], int64(current["unit"]), int64(current["left"]),
                int64(current["state"]), int64(current["l_state"]), epsilons,
                int64(current["mark"]), int64(0), due,
            )  # fmt: skip
        if not fits:
            return first_arc[:0], buffers.arcs[:0], final[:0]
        hcl_state += 1
        first_arc[hcl_state] = buffers.counts[1]
    return (
        first_arc[: hcl_state + 1].copy(),
        buffers.arcs[: buffers.counts[1]].copy(),
        final[:hcl_state].copy(),
    )
