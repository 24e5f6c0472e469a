"""The references that weights are tuned on, and the errors of hypotheses against them."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain

import numpy as np

from wfstlm.io.streams import StrPath
from wfstlm.lattice.lattice import Lattice
from wfstlm.runtime.errors import log, require, some
from wfstlm.text.comparison import (
    Normalizer,
    aligned_places,
    normalizer,
    normalizer_for,
    plain_spelling,
    word_edits,
)
from wfstlm.text.prose import is_prose
from wfstlm.text.recordings import Said, clips_by_reference, clips_of_whole_text, is_whole_text
from wfstlm.text.transcripts import Transcripts, transcript_lines, words_by_id, words_of_lines
from wfstlm_kernels.core.jit import IntArray

_CACHED_TEXTS = 1 << 14  # Trials of nearby weights give the same hypotheses again and again.


def folded_words(line: str) -> list[str]:
    """Split a line into case-folded words, because no weight can correct a word's case."""
    return plain_spelling(line).casefold().split()


def check_ids(covered: Mapping[str, object], ids: Sequence[str]) -> None:
    """Refuse to tune if none of the ids has a reference, and warn of those that have none."""
    lacking = [name for name in ids if name not in covered]
    require(len(lacking) < len(ids), f"no utterance to tune on has a reference: {some(lacking)}")
    if lacking:
        log.warning("tuning without %d ids that have no reference: %s", len(lacking), some(lacking))


def error_counter(
    lattice: Lattice, reference: Sequence[str], words_of: Normalizer
) -> Callable[[IntArray], int]:
    """Make a function that counts the errors of a path's word ids against `reference`.

    The reference must already be normalised.
    """
    known: dict[bytes, int] = {}

    def errors_of(ids: IntArray) -> int:
        if (key := ids.tobytes()) not in known:
            said = words_of(" ".join(map(lattice.words.__getitem__, ids.tolist())))
            known[key] = sum(word_edits(reference, said, lattice.id))
        return known[key]

    return errors_of


@dataclass(frozen=True)
class MatchedReferences:
    """References, normalised by `words_of`, with the utterances that each covers.

    `words` and `clips` have the same keys. `by_clip` has each utterance's part of its reference.
    """

    words: dict[str, list[str]]
    clips: dict[str, list[str]]
    by_clip: dict[str, list[str]]
    words_of: Normalizer

    def errors(self, said: Said) -> int:
        """The errors of hypotheses for all the clips, with each recording aligned as a whole."""
        total = 0
        for name, clips in self.clips.items():
            found = [word for clip in clips for word in self.words_of(" ".join(said[clip]))]
            total += sum(word_edits(self.words[name], found, name))
        return total


class References:
    """References as they were given: by utterance, by recording, or as one text with no ids."""

    def __init__(self, source: Transcripts | Said) -> None:
        self._path: StrPath = ""
        self._lines: list[tuple[int, str]] = []
        self._subtitles = False
        self._by_id: dict[str, list[str]] | None = None
        if isinstance(source, str | os.PathLike):
            self._path, (self._subtitles, self._lines) = source, transcript_lines(source)
            if not self._lines:
                words_of_lines(source, [])  # This refuses the file before any costly work.
        elif isinstance(source, Mapping):
            texts = {k: v if isinstance(v, str) else " ".join(v) for k, v in source.items()}
            self._by_id = words_by_id(texts)
        else:
            self._by_id = words_by_id(source)

    def matched(self, first_pass: Said) -> MatchedReferences:
        """Pair the references with the utterances, whose first-pass words show where clips end."""
        lines, clips = self._paired(first_pass)
        check_ids(dict.fromkeys(chain(*clips.values())), list(first_pass))
        name = normalizer_for(
            [word for reference_id in clips for line in lines[reference_id] for word in line]
        )
        written, said = "references", list(chain(*first_pass.values()))
        if name is None and is_prose(said):
            written, name = "hypotheses", normalizer_for(said) or "basic"
        words_of: Normalizer = folded_words
        if name is not None:
            log.info("the %s are written text, so errors count as by --normalize %s", written, name)
            words_of = lru_cache(_CACHED_TEXTS)(normalizer(name))
        words: dict[str, list[str]] = {}
        by_clip: dict[str, list[str]] = {}
        for reference_id, ids in clips.items():
            words[reference_id] = [
                word for line in lines[reference_id] for word in words_of(" ".join(line))
            ]
            hypotheses = [words_of(" ".join(first_pass[clip])) for clip in ids]
            by_clip.update(
                zip(ids, cut_reference(words[reference_id], hypotheses, reference_id), strict=True)
            )
        matched = MatchedReferences(words, clips, by_clip, words_of)
        if 4 * matched.errors(first_pass) > 3 * sum(map(len, words.values())):
            log.warning(
                "the first pass has a WER over 75%; are the references of these utterances?"
            )
        return matched

    def _paired(self, said: Said) -> tuple[dict[str, list[list[str]]], dict[str, list[str]]]:
        """Give the lines of each reference, and the utterances that each reference covers."""
        lines = [line.split() for _, line in self._lines]
        if lines and said and (self._subtitles or is_whole_text(lines, said)):
            name, clips = clips_of_whole_text(lines, said)
            return {name: lines}, {name: clips}
        by_id = words_of_lines(self._path, self._lines) if self._by_id is None else self._by_id
        return {name: [words] for name, words in by_id.items()}, clips_by_reference(by_id, said)


def cut_reference(reference: list[str], hypotheses: list[list[str]], name: str) -> list[list[str]]:
    """Cut a recording's reference into a part for each clip, by aligning the hypotheses.

    A deleted word goes with the word before it.

    >>> cut_reference(list("abcde"), [["a", "x"], [], ["c", "e"]], "call")
    [['a', 'b'], [], ['c', 'd', 'e']]
    """
    if len(hypotheses) == 1:
        return [reference]
    places = np.maximum.accumulate(
        aligned_places(reference, list(chain(*hypotheses)), name).clip(0)
    )
    ends = np.searchsorted(places, np.cumsum([len(words) for words in hypotheses[:-1]])).tolist()
    return [reference[start:end] for start, end in zip([0, *ends], [*ends, None], strict=True)]
