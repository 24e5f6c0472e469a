"""Trigger pairs: finding them in a text, and summing those that a history sets off.

Trigger h has the pairs `first[h]:first[h + 1]`, with `triggered` words in ascending order.
"""

import numpy as np

from wfstlm_kernels.core.jit import DoubleArray, FloatArray, IntArray, LongArray, inline, kernel
from wfstlm_kernels.core.word_numbering import END


@inline
def _cell(joint: float, row: float, column: float, total: float) -> float:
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
    """The words that one trigger makes likelier, with mutual information and rise in probability.

    The trigger is at the ascending `places`, and each is in the history until its item of `stops`.
    Another word must follow it `least` times. `together` is zeros, by word, and is left so.
    O(tokens in reach).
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
                _cell(both, reach, count, total)
                + _cell(reach - both, reach, total - count, total)
                + _cell(count - both, total - reach, count, total)
                + _cell(total - reach - count + both, total - reach, total - count, total)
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
    """For each trigger, itself and its `most` best other `associations`, as rows of trigger, word,
    information and rise. `places` and `stops` are of all tokens, sorted by word."""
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
    """Each word's share of the strength of the distinct triggers in `text[start:stop]`.

    With no trigger there, it is the unigram's. O(history x log(pairs of a trigger)) a word.
    """
    result, seen = np.empty(len(words)), np.zeros(len(totals), np.int32)
    for row, word in enumerate(words):
        own = total = 0.0
        for trigger in text[starts[row] : stops[row]]:
            if totals[trigger] and seen[trigger] != row + 1:
                seen[trigger] = row + 1
                total += totals[trigger]
                low, high = first[trigger], first[trigger + 1] - 1
                while low < high:
                    middle = (low + high) >> 1
                    low, high = (middle + 1, high) if triggered[middle] < word else (low, middle)
                if triggered[low] == word:
                    own += strength[low]
        result[row] = own / total if total else unigram[word]
    return result


@kernel
def trigger_distributions(
    histories: IntArray,
    first: LongArray,
    triggered: IntArray,
    strength: FloatArray,
    unigram: DoubleArray,
) -> FloatArray:
    """Histories x words of `trigger_probabilities`."""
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
