"""Trigger pairs: finding them in a text, and summing those that a history activates.

Trigger h has the items `first[h]:first[h + 1]` of `triggered` and `strength`, and its triggered
words ascend.
"""

import numpy as np

from wfstlm_kernels.core.jit import DoubleArray, FloatArray, IntArray, LongArray, inline, kernel
from wfstlm_kernels.core.word_numbering import END


@inline
def _information_term(joint: float, row: float, column: float, total: float) -> float:
    """Return what one cell of a contingency table adds to the mutual information."""
    return joint * np.log(joint * total / (row * column)) / total if joint > 0 else 0.0


@kernel
def associations(
    ids: IntArray,
    places: LongArray,
    stops: LongArray,
    counts: LongArray,
    least: int,
    together: LongArray,
) -> tuple[IntArray, DoubleArray, DoubleArray]:
    """Find the words that one trigger makes likelier. O(tokens that have it in their history).

    The trigger occurs in `ids` at the ascending `places`, and each occurrence stays in the history
    until its item of `stops`. `counts` has the count of each word. A word other than the trigger
    must follow it `least` times. `together` is scratch space by word, and is zero before and after.
    Returns the words, their mutual information with the trigger, and their rise in probability.
    """
    room = min(len(counts), int((stops - places).sum()))
    words, found, reach = np.empty(room, np.int32), 0, 0
    for index, place in enumerate(places):
        stop = (
            stops[index] if index + 1 == len(places) else min(stops[index], places[index + 1] + 1)
        )
        reach += stop - place - 1
        for word in ids[place + 1 : stop]:
            if not together[word]:
                words[found] = word
                found += 1
            together[word] += 1
    information, rise, kept, total = np.empty(found), np.empty(found), 0, float(len(ids))
    for index in range(found):
        word = words[index]
        both, count = together[word], counts[word]
        together[word] = 0
        often = both >= least or word == ids[places[0]]
        if word > END and often and both * total > reach * count:
            words[kept], rise[kept] = word, both / reach - count / total
            information[kept] = (
                _information_term(both, reach, count, total)
                + _information_term(reach - both, reach, total - count, total)
                + _information_term(count - both, total - reach, count, total)
                + _information_term(
                    total - reach - count + both, total - reach, total - count, total
                )
            )
            kept += 1
    return words[:kept], information[:kept], rise[:kept]


@kernel
def best_pairs(
    ids: IntArray,
    places: LongArray,
    stops: LongArray,
    counts: LongArray,
    least: int,
    most: int,
) -> tuple[IntArray, IntArray, DoubleArray, DoubleArray]:
    """Find the `most` best `associations` of each trigger, and also its pair with itself.

    `places` and `stops` cover all tokens, sorted by word. Returns four arrays by pair: the trigger,
    the word, the mutual information and the rise in probability. O(tokens x window), and a sort of
    each trigger's words.
    """
    room = np.count_nonzero(counts) * (most + 1)
    triggers, triggered = np.empty(room, np.int32), np.empty(room, np.int32)
    values, rises = np.empty(room), np.empty(room)
    together, ends, kept = np.zeros(len(counts), np.int64), np.cumsum(counts), 0
    for trigger in range(END + 1, len(counts)):
        low, high = ends[trigger - 1], ends[trigger]
        words, information, rise = associations(
            ids, places[low:high], stops[low:high], counts, least, together
        )
        others = 0
        for index in np.argsort(-information):
            if words[index] == trigger or others < most:
                others += words[index] != trigger
                triggers[kept], triggered[kept] = trigger, words[index]
                values[kept], rises[kept] = information[index], rise[index]
                kept += 1
    return triggers[:kept], triggered[:kept], values[:kept], rises[:kept]


@kernel
def trigger_probabilities(
    text: IntArray,
    starts: LongArray,
    stops: LongArray,
    words: IntArray,
    first: LongArray,
    triggered: IntArray,
    strength: FloatArray,
    totals: DoubleArray,
    unigram: DoubleArray,
) -> DoubleArray:
    """Return the probability of each `words[i]` after the history `text[starts[i]:stops[i]]`.

    It is the word's share of the strength of the history's distinct triggers, or its `unigram`
    probability if there are none. `totals` has the summed strength of each trigger. A word costs
    O(history x log(pairs of a trigger)).
    """
    result, seen = np.empty(len(words)), np.zeros(len(totals), np.int32)
    for row, word in enumerate(words):
        matched = total = 0.0
        for trigger in text[starts[row] : stops[row]]:
            if totals[trigger] and seen[trigger] != row + 1:
                seen[trigger] = row + 1
                total += totals[trigger]
                low, high = first[trigger], first[trigger + 1] - 1
                while low < high:
                    middle = (low + high) >> 1
                    low, high = (middle + 1, high) if triggered[middle] < word else (low, middle)
                if triggered[low] == word:
                    matched += strength[low]
        result[row] = matched / total if total else unigram[word]
    return result


@kernel
def trigger_distributions(
    histories: IntArray,
    first: LongArray,
    triggered: IntArray,
    strength: FloatArray,
    unigram: DoubleArray,
) -> FloatArray:
    """Return `trigger_probabilities` for all words, as histories x words.

    `histories` is histories x length. A history costs O(words + pairs of its triggers).
    """
    rows, seen = (
        np.zeros((len(histories), len(unigram)), np.float32),
        np.zeros(len(unigram), np.int32),
    )
    for index, row in enumerate(rows):
        total = 0.0
        for trigger in histories[index]:
            if seen[trigger] != index + 1:
                seen[trigger] = index + 1
                for pair in range(first[trigger], first[trigger + 1]):
                    row[triggered[pair]] += strength[pair]
                    total += strength[pair]
        for word in range(len(row)):
            row[word] = row[word] / total if total else unigram[word]
    return rows
