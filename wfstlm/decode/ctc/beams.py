"""The beams of a CTC search on a graph with adaptive defaults."""

from wfstlm import defaults

_BEAM_PER_WEIGHT = 8.0  # A word's LM cost is paid at once, and can exceed its look-ahead by this.
_WIDEST_DEFAULT = 24.0
_FULL_BEAM = 16.0  # Up to this beam, every token gets the whole width.
_FULL_PER_WEIGHT = 10.0  # That beam grows for the highest LM weights.
_WIDE_SHARE = 0.125  # The share of any further width that all tokens get.
_WIDE_ACTIVE = 30  # So many tokens get the whole width.
_LABEL_BEAM, _LABEL_SHARE = 12.0, 0.6


def default_beam(lm_weight: float) -> float:
    """Return the beam that loses next to no accuracy at this LM weight."""
    more = _BEAM_PER_WEIGHT * max(lm_weight - defaults.LM_WEIGHT, 0)
    return round(min(defaults.CTC_SEARCH["beam"] + more, _WIDEST_DEFAULT), 3)


def limited_beams(beam: float, lm_weight: float) -> dict[str, float]:
    """Return settings under which an open-vocabulary search's time grows slowly with `beam`.

    The number of tokens grows exponentially with the beam, and nearly all that a wide one adds are
    misspellings of words that a better token has. So the whole width is kept for the best tokens
    only, and labels far below a frame's likeliest are not tried. Both limits grow with `beam`, so a
    wide enough one still searches exactly. `CtcSpace.lattice_settings` lifts them.
    """
    full = max(_FULL_BEAM, _FULL_PER_WEIGHT * lm_weight)
    inner = min(beam, full + _WIDE_SHARE * (beam - full))
    values = {"label_beam": max(_LABEL_BEAM, _LABEL_SHARE * inner)}
    if inner < beam:
        values |= {"beam": inner, "max_beam": beam, "min_active": _WIDE_ACTIVE}
    return values
