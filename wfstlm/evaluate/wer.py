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
    """The word errors of a set of utterances.

    Attributes:
        wer: `errors` as a percentage of `words`.
        errors: The sum of the substitutions, deletions and insertions.
        words: The number of words in the references.
        substitutions: The reference words that were recognised as other words.
        deletions: The reference words that the hypotheses lack.
        insertions: The words that the hypotheses add.
        utterances: The number of utterances that were scored.
    """

    wer: float
    errors: int
    words: int
    substitutions: int
    deletions: int
    insertions: int
    utterances: int

    @property
    def correct(self) -> int:
        """The number of reference words that were recognised correctly."""
        return self.words - self.substitutions - self.deletions


@dataclass(frozen=True)
class Scoring:
    """One system's errors in detail, as `score_transcripts` returns them.

    Attributes:
        total: The errors of all the utterances.
        alignments: One for each utterance. It has an `id`, a `speaker`, `counts` (correct,
            substituted, deleted, inserted) and `steps` (kind, reference word, hypothesis word).
        missing: The ids of the references that have no hypothesis.
        surplus: The ids of the hypotheses that have no reference.
    """

    total: ErrorRate
    alignments: list[Alignment] = field(repr=False)
    missing: list[str] = field(repr=False)
    surplus: list[str] = field(repr=False)

    def by_speaker(self) -> dict[str, ErrorRate]:
        """Add up the errors of each speaker.

        Returns:
            The error rate of each speaker, in the order of their names.
        """
        groups: dict[str, list[Alignment]] = {}
        for each in self.alignments:
            groups.setdefault(each.speaker, []).append(each)
        return {speaker: _rate(groups[speaker]) for speaker in sorted(groups)}

    def confusions(self) -> Counter[Step]:
        """Count how often each error occurs.

        Returns:
            A count for each step of (kind, reference word, hypothesis word), where the kind is "S",
            "D" or "I".
        """
        return Counter(step for each in self.alignments for step in each.steps if step.kind != "C")

    def interval(self, seed: int = 0) -> tuple[float, float]:
        """Estimate a 95% bootstrap interval of the error rate.

        It resamples utterances, or blocks of words if there are fewer than 20 utterances.

        Args:
            seed: The seed of the resampling, 0 or more.

        Returns:
            The lower and the upper end, in percent.
        """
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
    """Count the fewest word edits between references and hypotheses with the same id.

    Files are Kaldi text, trn, STM, CTM, JSON lines, subtitles or data sets. References in trn or
    STM are scored as by `sclite -D`, which always ignores case. A reference with no hypothesis
    counts as all deletions, with a warning. A reference may cover a whole recording: under the id
    `call` for the clips `call-1`, `call-2` and so on, or as a file of running text with no ids.

    Args:
        references: What was said: a file, texts by utterance id, or transcripts.
        hypotheses: What was recognised, in the same forms, or as lattices, which stand for their
            best paths.
        ignore_case: Whether to compare words without their case.
        normalize: A normaliser of Whisper's through which both sides pass first: "english", as in
            the Open ASR Leaderboard, or "basic", which only drops case and punctuation.

    Returns:
        The error rate and the counts of each kind of error.

    Examples:
        >>> import wfstlm
        >>> wfstlm.word_error_rate({"a": "the cat sat"}, {"a": "a cat sat down"}).errors
        2
        >>> clips = {"a-1": "UP", "a-2": "FIVE PERCENT"}
        >>> wfstlm.word_error_rate({"a": "Up 5%."}, clips, normalize="english").wer
        0.0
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
    """Score as `word_error_rate` does, and keep the alignments.

    Args:
        references: What was said, in any form that `word_error_rate` takes.
        hypotheses: What was recognised, in any form that `word_error_rate` takes.
        ignore_case: As in `word_error_rate`.
        normalize: As in `word_error_rate`.
        characters: Whether the units are characters other than spaces, which gives the character
            error rate.
        speakers: The speaker of each utterance id, as a mapping or a file like Kaldi's `utt2spk`.
            By default speakers come from STM, or from the start of the id.

    Returns:
        The total and the alignments, which also give counts by speaker, the commonest errors and a
        confidence interval.

    Examples:
        >>> import wfstlm
        >>> wfstlm.score_transcripts({"a": "the cat"}, {"a": "the hat"}).alignments[0].steps[1]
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
