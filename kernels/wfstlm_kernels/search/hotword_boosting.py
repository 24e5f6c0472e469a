"""Boosting hotwords, with an automaton that is composed with the graph on the fly."""

from typing import NamedTuple

from wfstlm_kernels.core.jit import FloatArray, IntArray, inline
from wfstlm_kernels.search.token_buffers import Row


class Hotwords(NamedTuple):
    """An automaton over units. A boost is paid along its phrase, and taken back if that fails."""

    column: IntArray  # (units,) the column of `after` that each unit reads
    after: IntArray  # (states, columns) the next state
    advance: FloatArray  # (states,) what has been paid so far for unfinished phrases
    at_risk: FloatArray  # (states,) that, and any penalty that falls due if the word ends here
    reward: FloatArray  # (states,) the boosts of the phrases that end in the state


@inline
def boost(hotwords: Hotwords, token: Row, unit: int) -> None:
    """Let the automaton read `unit`, and take the gain off the token's graph cost. O(1)."""
    if len(hotwords.advance) > 1:
        before = token["hotword_state"]
        after = hotwords.after[before, hotwords.column[unit]]
        gain = hotwords.advance[after] - hotwords.advance[before] + hotwords.reward[after]
        token["hotword_state"] = after
        token["graph"] -= gain
        token["cost"] -= gain
