"""The WER of a whole call by jiwer, after Whisper's English normaliser. It uses none of wfstlm.

Clips are not cut where the reference's lines are, so each side is compared as one run of words.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path

import jiwer
from whisper_normalizer.english import EnglishTextNormalizer

Texts = dict[str, str]

# The normaliser would split a word at a curly apostrophe, and drop an ampersand.
_PLAIN = str.maketrans({"\u2019": "'", "&": " and "})
_english = cache(EnglishTextNormalizer)


def read_texts(path: Path) -> Texts:
    rows = (line.partition(" ") for line in path.read_text("utf-8").splitlines())
    return {clip: text for clip, _, text in rows}


def normalized(lines: Iterable[str]) -> list[str]:
    """The words of some lines, as they are compared."""
    return [word for line in lines for word in _english()(line.translate(_PLAIN)).split()]


def score_call(
    reference: Iterable[str], texts: Mapping[str, str], terms: Iterable[str] = ()
) -> dict[str, float]:
    """Count the errors of the clips' `texts`, and how the words of any `terms` fare."""
    said, written = normalized(reference), normalized(texts[clip] for clip in sorted(texts))
    errors, right = 0, Counter[str]()
    for run in jiwer.process_words(" ".join(said), " ".join(written)).alignments[0]:
        words = said[run.ref_start_idx : run.ref_end_idx]
        if run.type == "equal":
            right.update(words)
        else:
            errors += max(len(words), run.hyp_end_idx - run.hyp_start_idx)
    figures = {"wer": round(100 * errors / len(said), 2), "errors": errors, "words": len(said)}
    if listed := set(normalized(terms)):
        kinds = {"said": Counter(said), "right": right, "false": Counter(written) - right}
        for kind, counts in kinds.items():
            figures[f"terms_{kind}"] = sum(counts[word] for word in listed)
    return figures
