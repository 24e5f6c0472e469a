"""Repeated words, as in "the the offering", which people say and edited text lacks.

The search may leave the second word unwritten at a fixed cost, and predict the next word as if it
had not been said. This is the cleanup model of Stolcke and Shriberg (1996). A language model whose
text has such repetitions asks less for them than that cost, so they are then written.
"""

from collections.abc import Callable

import numpy as np

from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import FloatArray

_COST = 4.0  # About 2% of function words are repeated in spontaneous speech.
# A repeated number or name carries meaning, and "he" or "you" may end one clause and start the
# next, so only these English function words are skipped.
_WORDS = """
    a all an and are as at be but by can for from have how i i'm if in is it it's just my not of on
    or our so some that that's the their there there's these they they're this those to was we
    we'll we're we've were what when where which will with would you're your
"""
_ENGLISH = ("the", "and", "of", "to", "that")
_COMMON = 8.0  # In English text, each of those five has a unigram cost far below this.


def repetition_costs(
    vocabulary: Vocabulary, word_cost: FloatArray, case: Callable[[str], str]
) -> FloatArray:
    """Return the cost of skipping a repetition of each word, or none if the LM is not English.

    `word_cost` has the unigram costs of `vocabulary`, and then of any other words of the search.
    """
    marks = [case(word) for word in _ENGLISH]
    if any(word not in vocabulary for word in marks) or (
        word_cost[vocabulary.encode(marks)].max() > _COMMON
    ):
        return np.zeros(0, np.float32)
    costs = np.full(len(word_cost), np.inf, np.float32)
    costs[vocabulary.encode([w for w in map(case, _WORDS.split()) if w in vocabulary])] = _COST
    return costs
