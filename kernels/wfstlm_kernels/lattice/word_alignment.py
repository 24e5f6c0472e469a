"""Word alignment: from a state-level lattice to one whose arcs are whole words.

A state-level lattice has a link for each frame or epsilon. Its word labels lie anywhere from some
words before their word to that word's end, so labels wait in a queue until their word starts. A
state of the result is a node at which a word starts, with the queue there. An arc is the best path
between two such states for its word, so no word sequence loses its best path.
"""

from typing import NamedTuple

import numpy as np

from wfstlm_kernels.core.jit import Array, DoubleArray, IntArray, int64, kernel
from wfstlm_kernels.fst.compose_hcl import MARKS, PAUSE, WORD_START
from wfstlm_kernels.fst.flat_fst import group_arcs
from wfstlm_kernels.lattice.shortest_path import LATTICE_ARC, NO_WORD

LINK = np.dtype(
    [(name, "i4") for name in ("source", "target", "ilabel", "olabel")]
    + [(name, "f4") for name in ("cost", "acoustic", "lm", "graph")]
)
"""`ilabel` is a transition times MARKS plus its marks, or 0 if the link reads no frame. `olabel` is
a word plus 1, or 0. `cost` ranks the paths, and the other three costs are only added up."""

PARTIAL_ARC = np.dtype(
    [(name, "i4") for name in ("source", "word", "queue", "previous", "link", "rival")]
    + [("loss", "f4")]
)
"""The best path to a node from the state `source` of the result, with the label `word`. It is the
partial arc `previous` and then `link`. `loss` is how much more than the node's best path the best
one that ends in it costs. `rival` is the node's partial arc before it that has the same source."""

WORD_ARC = np.dtype([("target", "i4"), ("word", "i4"), ("partial", "i4"), ("cost", "f4")])
"""An arc of the result. Its links are those of the partial arc `partial`."""

_NONE = -1
_NO_LABEL, _NOT_STARTED = 0, -1  # The `word` of a partial arc that has no label.
_STARTS, _ENDS = 1, 2  # A link that starts a word, or that ends the utterance, leaves the node.


class _Result(NamedTuple):
    """The result so far, in arrays of a fixed size. They are full once `counts[0]` is negative."""

    counts: Array  # of partial arcs, arcs, states and queues
    partial: Array  # of PARTIAL_ARC
    source: IntArray  # (arcs,)
    arcs: Array  # of WORD_ARC; `target` is a partial arc, and `cost` a loss, until they are settled
    queues: IntArray  # (queues, 2): queue -q is queue [q, 0], and then the label [q, 1]
    queue_slots: IntArray  # the hash table of `queues`; its length is a power of two


@kernel
def _pushed(result: _Result, queue: int, label: int) -> int:
    """Return the queue with a label added. A queue of one label is that label, and 0 is empty."""
    if not queue:
        return label
    mask = len(result.queue_slots) - 1
    at = (queue * 7919 + label) & mask
    while result.queue_slots[at]:
        number = int64(result.queue_slots[at])
        if result.queues[number, 0] == queue and result.queues[number, 1] == label:
            return -number
        at = (at + 1) & mask
    if result.counts[3] == len(result.queues):
        result.counts[0] = _NONE
        return label
    number = int64(result.counts[3])
    result.queue_slots[at] = number
    result.queues[number, 0], result.queues[number, 1] = queue, label
    result.counts[3] += 1
    return -number


@kernel
def _popped(result: _Result, queue: int) -> tuple[int, int]:
    """Return the first label of a queue, or 0, and the queue without it. O(its length squared)."""
    length, first, rest = 0, queue, 0
    while first < 0:
        length, first = length + 1, int64(result.queues[-first, 0])
    for steps in range(length - 1, -1, -1):
        earlier = queue
        for _ in range(steps):
            earlier = int64(result.queues[-earlier, 0])
        rest = _pushed(result, rest, int64(result.queues[-earlier, 1]))
    return first, rest


@kernel
def _start_words(result: _Result, first: int, stop: int) -> tuple[int, int]:
    """End the words of a node's partial arcs, and return the range of those that start there."""
    counts, partial = result.counts, result.partial
    begin, first_new_arc, first_new_state = counts[0], counts[1], counts[2]
    if (
        begin < 0
        or begin + stop - first > len(partial)
        or counts[1] + stop - first > len(result.arcs)
    ):
        counts[0] = _NONE
        return 0, 0
    end = begin
    for index in range(first, stop):
        old = partial[index]
        word, queue = _popped(result, int64(old["queue"]))
        place = begin if old["word"] > 0 else end
        while place < end and not (
            partial[place]["source"] >= first_new_state
            and partial[place]["word"] == word
            and partial[place]["queue"] == queue
        ):
            place += 1
        new = partial[place]
        if place == end:
            partial[place], end = old, end + 1
            new["word"], new["queue"] = word, queue
            if old["word"] > 0:
                new["source"], new["previous"], new["link"] = counts[2], _NONE, _NONE
                counts[2] += 1
        if old["word"] > 0:  # Silence and noise before a word's start join the word's own arc.
            new["loss"] = min(new["loss"], old["loss"])
            arc, result.source[counts[1]] = result.arcs[counts[1]], old["source"]
            arc["target"], arc["word"], arc["partial"] = place, old["word"] - 1, index
            arc["cost"] = old["loss"]
            counts[1] += 1
    for arc in result.arcs[first_new_arc : counts[1]]:
        arc["cost"] -= partial[arc["target"]]["loss"]
        arc["target"] = partial[arc["target"]]["source"]
    counts[0] = end if counts[0] >= 0 else _NONE
    return begin, end


@kernel
def _end_words(result: _Result, first: int, stop: int) -> tuple[int, int]:
    """As `_start_words`, again and again until no label is left. A path may end in mid-word."""
    waiting = True
    while waiting:
        first, stop = _start_words(result, first, stop)
        waiting = False
        for each in result.partial[first:stop]:
            waiting |= each["word"] > 0
    return first, stop


@kernel
def _best_costs(links: Array, nodes: int) -> tuple[DoubleArray, DoubleArray]:
    """Return each node's forward cost, and how much the best path through it loses. O(links)."""
    forward, extra = np.full(nodes, np.inf), np.full(nodes, np.inf)
    forward[0] = extra[nodes - 1] = 0
    for link in links:
        forward[link["target"]] = min(
            forward[link["target"]], forward[link["source"]] + link["cost"]
        )
    for index in range(len(links) - 1, -1, -1):
        source, target = links[index]["source"], links[index]["target"]
        if forward[source] < np.inf:
            loss = forward[source] + links[index]["cost"] - forward[target]
            extra[source] = min(extra[source], extra[target] + loss)
    return forward, extra


@kernel
def _starts_word(link: Array, word_marks: bool) -> bool:
    return bool(link["ilabel"] & WORD_START if word_marks else link["olabel"])


@kernel
def word_arcs(
    links: Array, nodes: int, beam: float, word_marks: bool, room: int
) -> tuple[IntArray, Array, Array]:
    """Return `first_arc`, the arcs of WORD_ARC, and the partial arcs of the aligned lattice.

    `links` has LINK records, each after all the links into its source. Paths run from node 0 to
    node `nodes` - 1, there must be one, and the links into that node have no labels. Without
    `word_marks`, a word starts at its label. An arc is kept if a path through it loses at most
    `beam`. The arcs' costs add up to what a path loses against the best. `first_arc` is empty if
    more than `room` partial arcs are needed. O(links x the word starts from which each is reached).
    """
    forward, extra = _best_costs(links, nodes)
    slots = 1024
    while slots < len(links) // 2:
        slots *= 2
    result = _Result(
        np.ones(4, np.int64),
        np.empty(room, PARTIAL_ARC),
        np.empty(room // 2, np.int32),
        np.empty(room // 2, WORD_ARC),
        np.empty((slots // 2, 2), np.int32),
        np.zeros(slots, np.int32),
    )
    counts, partial, beam = result.counts, result.partial, beam + 1e-4
    counts[1], partial[0]["source"], partial[0]["queue"], partial[0]["loss"] = 0, 0, 0, 0
    partial[0]["word"], partial[0]["previous"], partial[0]["link"] = _NOT_STARTED, _NONE, _NONE
    last_into, earlier_into = np.full(nodes, _NONE, np.int32), np.empty(len(links), np.int32)
    kinds, kind = np.zeros(nodes, np.uint8), np.empty(len(links), np.uint8)
    for index, link in enumerate(links):
        last_into[link["target"]], earlier_into[index] = index, last_into[link["target"]]
        kind[index] = _ENDS if link["target"] == nodes - 1 else _starts_word(link, word_marks)
        kinds[link["source"]] |= kind[index]
    # For each node and kind of link, this has the range of the partial arcs that the link extends.
    ranges = np.zeros((nodes, 3, 2), np.int32)
    latest = np.empty(room // 2 + 1, np.int32)  # Each source's last partial arc, if it has one.
    begin = 0
    for turn in range(-1, len(links)):
        node = links[turn]["target"] if turn >= 0 else 0
        if turn >= 0 and (last_into[node] != turn or not node):
            continue
        begin, end, at = counts[0] if node else 0, counts[0], turn
        while at != _NONE:
            link, span = links[at], ranges[links[at]["source"], kind[at]]
            loss = np.float32(forward[link["source"]] + link["cost"] - forward[node])
            if end + span[1] - span[0] > room:
                return last_into[:0], result.arcs[:0], partial[:0]
            for index in range(span[0], span[1]):
                old = partial[index]
                if not (old["loss"] + loss + extra[node] <= beam and extra[node] < np.inf):
                    continue
                word, queue = old["word"], old["queue"]
                if link["olabel"] and word == _NO_LABEL:
                    word = link["olabel"]
                elif link["olabel"]:
                    queue = _pushed(result, int64(queue), int64(link["olabel"]))
                place = latest[old["source"]]
                if not (begin <= place < end and partial[place]["source"] == old["source"]):
                    place = _NONE
                rival = place
                while place >= begin and (
                    partial[place]["word"] != word or partial[place]["queue"] != queue
                ):
                    place = partial[place]["rival"]
                if place < begin:
                    place = latest[old["source"]] = end
                    new, end = partial[end], end + 1
                    new["source"], new["word"], new["queue"] = old["source"], word, queue
                    new["rival"], new["loss"] = rival, np.inf
                if old["loss"] + loss < partial[place]["loss"]:
                    new = partial[place]
                    new["previous"], new["link"], new["loss"] = index, at, old["loss"] + loss
            at = earlier_into[at]
        if counts[0] >= 0:
            counts[0], ranges[node, 0, 0], ranges[node, 0, 1] = end, begin, end
        if kinds[node] & _STARTS:
            ranges[node, _STARTS, 0], ranges[node, _STARTS, 1] = _start_words(result, begin, end)
        if kinds[node] & _ENDS:
            ranges[node, _ENDS, 0], ranges[node, _ENDS, 1] = _end_words(result, begin, end)
        if counts[0] < 0:
            return last_into[:0], result.arcs[:0], partial[:0]
    first, stop = ranges[nodes - 1, 0, 0], ranges[nodes - 1, 0, 1]
    if counts[1] + stop - first > len(result.arcs):
        return last_into[:0], result.arcs[:0], partial[:0]
    for index in range(first, stop):
        arc, result.source[counts[1]] = result.arcs[counts[1]], partial[index]["source"]
        arc["target"], arc["word"], arc["partial"] = counts[2], NO_WORD, index
        arc["cost"] = partial[index]["loss"]
        counts[1] += 1
    first_arc, arcs = group_arcs(
        result.source[: counts[1]], result.arcs[: counts[1]], counts[2] + 1
    )
    return first_arc, arcs, partial[: counts[0]]


@kernel
def traced_lattice(
    links: Array, partial: Array, first_arc: IntArray, arcs: Array, keep: Array, word_marks: bool
) -> tuple[IntArray, Array, IntArray, IntArray]:
    """Make a lattice of the arcs of `word_arcs` that `keep` marks and that lie on a whole path.

    Returns `first_arc`, arcs of LATTICE_ARC, each arc's offset in the transitions and one more, and
    the transitions without marks. O(frames of all arcs).
    """
    states = len(first_arc) - 1
    reached, ends = np.zeros(states, np.bool_), np.zeros(states, np.bool_)
    reached[0] = ends[states - 1] = True
    for state in range(states - 1, -1, -1):
        for at in range(first_arc[state], first_arc[state + 1]):
            ends[state] |= keep[at] and ends[arcs[at]["target"]]
    used, frame, number = np.empty(len(arcs), np.int32), np.zeros(states, np.int32), reached * 0
    new_first, offsets = np.zeros(states + 1, np.int32), np.zeros(len(arcs) + 1, np.int32)
    count = size = 0
    for state in range(states):
        number[state], frame[size] = size, frame[state]
        for at in range(first_arc[state], first_arc[state + 1] if reached[state] else 0):
            target, index, length = arcs[at]["target"], arcs[at]["partial"], 0
            if keep[at] and ends[target]:
                if reached[target]:
                    length = frame[target] - frame[size]
                while not reached[target] and partial[index]["link"] != _NONE:
                    length += links[partial[index]["link"]]["ilabel"] != 0
                    index = partial[index]["previous"]
                reached[target], frame[target] = True, frame[size] + length
                used[count], offsets[count + 1], count = at, offsets[count] + length, count + 1
        size += reached[state]
        new_first[size] = count
    result, transitions = np.zeros(count, LATTICE_ARC), np.empty(offsets[count], np.int32)
    for place in range(count):
        old, arc, written = arcs[used[place]], result[place], offsets[place + 1]
        arc["target"], arc["word"] = number[old["target"]], old["word"]
        index, now, start, end = old["partial"], frame[arc["target"]], _NONE, _NONE
        acoustic = lm = graph = 0.0
        while partial[index]["link"] != _NONE:
            link, index = links[partial[index]["link"]], partial[index]["previous"]
            acoustic, lm, graph = (
                acoustic + link["acoustic"],
                lm + link["lm"],
                graph + link["graph"],
            )
            if link["ilabel"] and written > offsets[place]:
                end = now if end == _NONE and not link["ilabel"] & PAUSE else end
                written, now = written - 1, now - 1
                transitions[written] = link["ilabel"] // MARKS
            start = now if start == _NONE and _starts_word(link, word_marks) else start
        arc["acoustic"], arc["lm"], arc["graph"] = acoustic, lm, graph
        arc["start"] = now if start == _NONE else start
        arc["end"] = max(end, arc["start"] + (arc["word"] != NO_WORD))
    return new_first[: size + 1], result, offsets[: count + 1], transitions
