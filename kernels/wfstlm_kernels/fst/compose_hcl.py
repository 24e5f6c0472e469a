"""H o C o L built directly, with the HMM states that words and contexts have in common shared.

Which HMM a phone has depends on the phone after it. So a state of the result holds the set of right
contexts that are still possible, and a transition keeps those whose HMM has it. When the phone
ends, only the arcs of L that are in the set may follow. No word is written before its first frame.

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

EXIT, LOOP = -1, -2
# The input label of a graph's arc is a transition times MARKS, plus one of these.
MARKS, WORD_START, PAUSE = 4, 1, 2

_PLACE = np.dtype(
    [(name, "i4") for name in ("loop", "mark", "rest", "unit", "left", "state", "first", "size")]
)
"""A state of the result: its self-loop, the state `rest` of L after the phone `unit`, the class
`left` before that phone, the HMM's state, and its right classes in a pool. After the phone, the
HMM's state is EXIT, and `left` is the class that the next phone sees."""


class Phones(NamedTuple):
    """Tables by unit of L. Right class `edge` ends the utterance, and `start` begins it."""

    left: IntArray
    right: IntArray
    pause: BoolArray
    hmm: IntArray  # unit x left class x right class
    start: int
    edge: int
    states: IntArray  # HMM x state
    future: HashArray  # HMM x state: of the tied states that can still be reached
    first: IntArray  # by tied state
    target: IntArray  # by transition, like the rest
    column: IntArray
    loop: IntArray
    cost: FloatArray


class _Built(NamedTuple):
    counts: Array  # of places, arcs and pooled classes
    places: Array
    keys: HashArray  # a hash table
    numbers: IntArray
    pool: IntArray
    arcs: Array


@kernel
def _classes_after(lex: FlatFst, phones: Phones) -> BoolArray:
    """State of L x right class: whether a phone of that class, or the end, can come next."""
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
                for right in range(after.shape[1]):
                    changed |= after[arc["target"], right] and not after[state, right]
                    after[state, right] |= after[arc["target"], right]
    return after


@inline
def _number(phones: Phones, built: _Built) -> int:
    """The number of the place that is written after the last one, which stays only if it is new."""
    new = built.places[built.counts[0]]
    key = mix(mix(mix(np.uint64(new["loop"]), new["mark"]), new["rest"]), new["state"] + 1)
    key = mix(key, new["left"] if new["state"] == EXIT else phones.left[new["unit"]])
    for index in range(new["first"], new["first"] + new["size"]):
        key = mix(key, built.pool[index])
        if new["state"] != EXIT:
            key ^= phones.future[
                phones.hmm[new["unit"], new["left"], built.pool[index]], new["state"]
            ]
    at = int64(mix(key, 0) >> np.uint64(32)) & (len(built.keys) - 1)
    while built.numbers[at] >= 0 and built.keys[at] != key:
        at = (at + 1) & (len(built.keys) - 1)
    if built.numbers[at] < 0:
        built.keys[at], built.numbers[at] = key, built.counts[0]
        built.counts[0] += 1
        built.counts[2] += new["size"]
    return built.numbers[at]


@inline
def _add_arc(built: _Built, ilabel: int, olabel: int, cost: float, target: int) -> None:
    set_arc(built.arcs, built.counts[1], ilabel, olabel, cost, target)
    built.counts[1] += 1


@inline
def _has_room(built: _Built, classes: int) -> bool:
    counts = built.counts
    room = counts[0] + 1 < len(built.places) and counts[1] + 2 < len(built.arcs)
    return room and counts[2] + classes < len(built.pool)


@kernel
def _leave_state(
    phones: Phones, built: _Built, rights: IntArray, unit: int, left: int, state: int, rest: int,
    mark: int, word: int, cost: float,
) -> bool:  # fmt: skip
    """Add the arcs out of one state of a phone's HMMs. Returns false if there is no room."""
    hmms = phones.hmm[unit, left]
    for index, leader in enumerate(rights):
        tied, seen = phones.states[hmms[leader], state], False
        for earlier in rights[:index]:
            seen |= phones.states[hmms[earlier], state] == tied
        if seen or tied < 0:
            continue
        for transition in range(phones.first[tied], phones.first[tied + 1]):
            if phones.target[transition] == LOOP:
                continue
            if not _has_room(built, len(rights)):
                return False
            new = built.places[built.counts[0]]
            new["loop"], new["state"] = phones.loop[transition], phones.target[transition]
            new["rest"], new["unit"], new["mark"] = rest, unit, PAUSE * phones.pause[unit]
            new["left"] = phones.left[unit] if new["state"] == EXIT else left
            new["first"], new["size"] = built.counts[2], 0
            for right in rights[index:]:
                built.pool[new["first"] + new["size"]] = right
                new["size"] += phones.states[hmms[right], state] == tied
            ilabel = (transition * MARKS + mark) * (phones.column[transition] >= 0)
            _add_arc(built, ilabel, word, cost + phones.cost[transition], _number(phones, built))
    return True


@kernel
def _next_phones(
    lex: FlatFst, boundaries: int, phones: Phones, after: BoolArray, built: _Built, place: int
) -> bool:
    own = built.places[place]
    rights = built.pool[own["first"] : own["first"] + own["size"]]
    for arc in lex.arcs[lex.first_arc[own["rest"]] : lex.first_arc[own["rest"] + 1]]:
        unit, rest = int64(arc["ilabel"]) - 1, int64(arc["target"])
        if unit < 0:
            if not _has_room(built, len(rights)):
                return False
            new = built.places[built.counts[0]]
            new["loop"], new["mark"], new["state"], new["left"] = 0, 0, EXIT, own["left"]
            new["rest"], new["first"], new["size"] = rest, built.counts[2], 0
            for right in rights:
                built.pool[new["first"] + new["size"]] = right
                new["size"] += after[rest, right]
            if new["size"]:
                _add_arc(built, 0, arc["olabel"], arc["cost"], _number(phones, built))
            continue
        allowed = False
        for right in rights:
            allowed |= right == phones.right[unit]
        mark = PAUSE if phones.pause[unit] else WORD_START * (own["rest"] < boundaries)
        if allowed and not _leave_state(
            phones, built, np.flatnonzero(after[rest]).astype(np.int32), unit, int64(own["left"]),
            int64(0), rest, int64(mark), int64(arc["olabel"]), np.float64(arc["cost"]),
        ):  # fmt: skip
            return False
    return True


@kernel
def expand_phones(
    lex: FlatFst, boundaries: int, phones: Phones, room: int
) -> tuple[IntArray, Array, FloatArray]:
    """H o C o `lex`, whose states below `boundaries` lie between words. State 0 is the start.

    `room` is a power of two. If there are more states than that, the arrays are empty.
    """
    built = _Built(
        np.zeros(3, np.int64),
        np.empty(room, _PLACE),
        np.empty(2 * room, np.uint64),
        np.full(2 * room, -1, np.int32),
        np.empty(8 * room, np.int32),
        np.empty(8 * room, ARC),
    )
    after, start = _classes_after(lex, phones), built.places[0]
    rights = np.flatnonzero(after[lex.start])
    start["loop"] = start["mark"] = start["first"] = 0
    start["state"], start["rest"], start["left"] = EXIT, lex.start, phones.start
    start["size"] = len(rights)
    for index, right in enumerate(rights):
        built.pool[index] = right
    _number(phones, built)
    first_arc, final = np.zeros(room + 1, np.int32), np.empty(room, np.float32)
    place = int64(0)
    while place < built.counts[0]:
        own, final[place] = built.places[place], np.inf
        classes = built.pool[own["first"] : own["first"] + own["size"]]
        fits = _has_room(built, 0)
        if fits and own["loop"]:
            _add_arc(built, own["loop"] * MARKS + own["mark"], 0, phones.cost[own["loop"]], place)
        if own["state"] == EXIT:
            fits &= _next_phones(lex, boundaries, phones, after, built, place)
            for right in classes:
                final[place] = lex.final[own["rest"]] if right == phones.edge else final[place]
        else:
            fits &= _leave_state(
                phones, built, classes, int64(own["unit"]), int64(own["left"]), int64(own["state"]),
                int64(own["rest"]), int64(own["mark"]), int64(0), 0.0,
            )  # fmt: skip
        if not fits:
            return first_arc[:0], built.arcs[:0], final[:0]
        place += 1
        first_arc[place] = built.counts[1]
    return first_arc[: place + 1].copy(), built.arcs[: built.counts[1]].copy(), final[:place].copy()
