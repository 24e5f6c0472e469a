"""How many candidates a student offers for a given size, and their mix with a baseline."""

from wfstlm.distill.calibration import corrected_mix, fit_corrections
from wfstlm.lm.mixing import likeliest_weights
from wfstlm.ngram.merging import merge_models
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.pruning import prune
from wfstlm.text.corpus import Corpus

_TOKENS_PER_NGRAM = 4
_LEAST_HELD_OUT = 3000  # Corrections from a few hundred tokens do harm, and from so many they help.
_FEWEST_TOKENS = 1_000_000  # Candidates from so few tokens cost next to nothing.
_MOST_CANDIDATES = (
    2  # A student with more n-grams than this for each token is pruned before mixing.
)


def tokens_for(size: int) -> int:
    """Return the size of a sample whose expected counts show all that a model of `size` keeps."""
    return max(_TOKENS_PER_NGRAM * size, _FEWEST_TOKENS)


def joined(baselines: list[NgramModel], held_out: Corpus) -> NgramModel:
    """Merge one or more baselines, with the weights that suit `held_out`."""
    if len(baselines) == 1:
        return baselines[0]
    return merge_models(baselines, likeliest_weights(baselines, held_out))


def candidates(
    student: NgramModel,
    baseline: NgramModel,
    held_out: Corpus,
    size: int,
    in_place_of_baseline: NgramModel | None = None,
) -> NgramModel:
    """Return the corrected mix from which `prune` is to choose `size` n-grams.

    The mix is tuned with `baseline`, which must not have seen `held_out`. It is made with
    `in_place_of_baseline` if that is given, which may have.
    """
    if sum(student.counts) > (most := _MOST_CANDIDATES * tokens_for(size)):
        student = prune(student, size=most, refit=True)
    weight = likeliest_weights([student, baseline], held_out)[0]
    enough = len(held_out) >= _LEAST_HELD_OUT
    corrections = fit_corrections(student, baseline, weight, held_out) if enough else []
    return corrected_mix(student, in_place_of_baseline or baseline, weight, corrections)
