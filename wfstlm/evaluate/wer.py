"""Word error rate."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from wfstlm.evaluate.alignment import Alignment, Rules, Step
from wfstlm.evaluate.bootstrap import bootstrap_interval, errors_and_words, percent
from wfstlm.evaluate.pairing import Pair, pair_up
from wfstlm.evaluate.texts import Hypotheses, Texts, read_side
from wfstlm.io.streams import StrPath
from wfstlm.runtime.errors import log, require, some
from wfstlm.text.comparison import is_written, normalizer, normalizer_for, plain_spelling
from wfstlm.text.markup import Item, first_reading, rewritten
from wfstlm.text.transcripts import Transcripts, words_by_id


@dataclass(frozen=True)
class ErrorRate:
    """`wer` is `errors` as a percentage of `words`, the words of the references."""

    wer: float
    errors: int
    words: int
    substitutions: int
    deletions: int
    insertions: int
    utterances: int

    @property
    def correct(self) -> int:
        return self.words - self.substitutions - self.deletions


@dataclass(frozen=True)
class Scoring:
    """One system's errors in detail.

    Each of `alignments` has an `id`, a `speaker`, `counts` (correct, substituted, deleted,
    inserted) and `steps` (kind, reference word, hypothesis word). `missing` are the ids with no
    hypothesis, and `surplus` those with no reference.
    """

    total: ErrorRate
    alignments: list[Alignment] = field(repr=False)
    missing: list[str] = field(repr=False)
    surplus: list[str] = field(repr=False)

    def by_speaker(self) -> dict[str, ErrorRate]:
        groups: dict[str, list[Alignment]] = {}
        for each in self.alignments:
            groups.setdefault(each.speaker, []).append(each)
        return {speaker: _rate(groups[speaker]) for speaker in sorted(groups)}

    def confusions(self) -> Counter[Step]:
        """How often each error occurs."""
        return Counter(step for each in self.alignments for step in each.steps if step.kind != "C")

    def interval(self, seed: int = 0) -> tuple[float, float]:
        """A 95% interval of the error rate, from resampling utterances or blocks of words."""
        return bootstrap_interval(errors_and_words(self.alignments), percent, seed)


def _rate(alignments: Sequence[Alignment]) -> ErrorRate:
    correct, wrong, deleted, inserted = (
        sum(each.counts[kind] for each in alignments) for kind in range(4)
    )
    errors, words = wrong + deleted + inserted, correct + wrong + deleted
    rate = 100 * errors / max(words, 1)
    return ErrorRate(rate, errors, words, wrong, deleted, inserted, len(alignments))


def word_error_rate(
    references: Transcripts,
    hypotheses: Hypotheses,
    *,
    ignore_case: bool = False,
    normalize: str | None = None,
) -> ErrorRate:
    """Count the fewest edits between texts with the same id. A lattice stands for its best path.

    Files are Kaldi text, trn, STM, CTM, JSON lines, subtitles or data sets. References in trn or
    STM are scored as by `sclite -D`, which always ignores case. A reference with no hypothesis
    counts as all deletions, with a warning. A reference may cover a whole recording: under the id
    `call` for the clips `call-1`, `call-2` and so on, or as a file of running text with no ids.

    `ignore_case` compares words without their case. `normalize` first passes both sides through a
    normaliser of Whisper's: "english", as the Open ASR Leaderboard does, or "basic", which only
    drops case and punctuation.

    >>> clips = {"a-1": "UP", "a-2": "FIVE PERCENT"}
    >>> word_error_rate({"a": "Up 5%."}, clips, normalize="english").wer
    0.0
    >>> word_error_rate({"a": "the cat sat"}, {"a": "a cat sat down"}).errors
    2
    """
    return score_transcripts(
        references, hypotheses, ignore_case=ignore_case, normalize=normalize
    ).total


def score_transcripts(
    references: Transcripts | Texts,
    hypotheses: Hypotheses | Texts,
    *,
    ignore_case: bool = False,
    normalize: str | None = None,
    characters: bool = False,
    speakers: StrPath | Mapping[str, str] | None = None,
) -> Scoring:
    """`word_error_rate` with alignments, counts by speaker and a confidence interval.

    With `characters`, the units are characters other than spaces. `speakers` maps utterance ids to
    speakers, as Kaldi's `utt2spk` does; by default they come from STM or from the start of the id.

    >>> score_transcripts({"a": "the cat"}, {"a": "the hat"}).alignments[0].steps[1]
    Step(kind='S', reference='cat', hypothesis='hat')
    """
    words_of = None if normalize is None else normalizer(normalize)
    wanted, found = read_side(references), read_side(hypotheses)
    require(any(text.items for text in wanted.texts), "the references have no words")
    pairs, missing, surplus = pair_up(wanted, found)
    rules = Rules(wanted.by_sclite, ignore_case, characters, words_of)
    alignments = [
        Alignment(
            pair.id,
            speaker,
            rules.units(*map(_plainly, pair.reference)),
            rules.units(*map(_plainly, pair.hypothesis)),
            rules.by_sclite,
        )
        for pair, speaker in zip(pairs, _speakers(pairs, speakers), strict=True)
    ]
    total = _rate(alignments)
    require(total.words, "the references have no words")
    if normalize is None and 4 * total.errors > total.words:
        has_case = not (ignore_case or rules.by_sclite)
        _suggest_options(pairs, has_case and 2 * total.errors > total.words)
    return Scoring(total, alignments, missing, surplus)


def _plainly(items: list[Item]) -> list[Item]:
    return rewritten(items, lambda word: plain_spelling(word).split())


def _speakers(pairs: list[Pair], given: StrPath | Mapping[str, str] | None) -> list[str]:
    if given is None:
        return [pair.speaker for pair in pairs]
    table = words_by_id(given)
    unknown = [pair.id for pair in pairs if not table.get(pair.id)]
    where = "" if isinstance(given, Mapping) else f"{given}: "
    require(not unknown, f"{where}no speaker is given for {some(unknown)}")
    return [" ".join(table[pair.id]) for pair in pairs]


def _suggest_options(pairs: list[Pair], check_case: bool) -> None:
    """Warn if many errors may come from the way that the two sides are written."""
    wanted = [word for pair in pairs for line in pair.reference for word in first_reading(line)]
    found = [word for pair in pairs for line in pair.hypothesis for word in first_reading(line)]
    if not (wanted and found):
        return
    if is_written(wanted) != is_written(found):
        name = normalizer_for(wanted) or normalizer_for(found)
        log.warning("only one side has punctuation or digits; --normalize %s overlooks that", name)
    if check_case and "".join(wanted).isupper() != "".join(found).isupper():
        log.warning("the references and hypotheses differ in case; --ignore-case overlooks that")
