"""The earnings calls, their lists of terms, and the scoring of transcripts."""

import gzip
import random
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from recipes.common import Stages
from recipes.earnings.scoring import Texts as Texts
from recipes.earnings.scoring import normalized, score_call
from recipes.earnings.scoring import read_texts as read_texts

COMMON_WORDS = 5_000
DISTRACTORS = 1_000
MANY_HOTWORDS = 20_000
# A word of letters, without the ending that an apostrophe starts.
_WORD = re.compile(r"(?<![\w'\u2019])[A-Za-z]{2,}(?!\w|['\u2019]t)")


def write_lines(path: Path, lines: Iterable[str]) -> None:
    temporary = path.with_suffix(".tmp")
    temporary.write_text("".join(f"{line}\n" for line in lines), "utf-8")
    temporary.replace(path)


@dataclass(frozen=True)
class Run:
    """The transcripts of one system, and the CPU time of its whole process."""

    texts: Texts
    cpu_seconds: float


@dataclass(frozen=True)
class Calls:
    data: Path
    stages: Stages

    @property
    def text(self) -> Path:
        return self.data / "earnings/calls-7m.txt.gz"

    def audio(self, part: str) -> Path:
        return self.data / "earnings" / part

    def clips(self, part: str) -> list[Path]:
        return sorted(self.audio(part).glob("*.mp3"))

    def reference(self, part: str) -> Path:
        return self.data / f"earnings/{part}.txt"

    def normalized(self, lines: Iterable[str]) -> list[str]:
        """The words of some lines, as they are compared."""
        return normalized(lines)

    def score(self, part: str, texts: Texts) -> dict[str, float]:
        """The figures of `score_call`, with the part's list of terms."""
        reference, terms = (
            path.read_text("utf-8").splitlines()
            for path in (self.reference(part), self.terms(part))
        )
        return score_call(reference, texts, terms)

    @cached_property
    def _spellings(self) -> dict[str, str]:
        """The commonest spelling of each word of the text, by its lower case, commonest first."""
        with gzip.open(self.text, "rt", encoding="utf-8") as file:
            tokens = Counter(file.read().split())
        written, folded = Counter[str](), Counter[str]()
        for token, count in tokens.items():
            for word in _WORD.findall(token):
                written[word] += count
                folded[word.lower()] += count
        usual = {word.lower(): word for word, _ in reversed(written.most_common())}
        return {word: usual[word] for word, _ in folded.most_common()}

    def _listed(self, part: str, size: int | None) -> list[str]:
        """The call's rare words and other rare words, shuffled.

        A word is left out if the scorer turns it into a common word or a number, since all of
        those would then count as terms.
        """
        ranked = list(self._spellings)
        common = {*ranked[:COMMON_WORDS], *self.normalized(ranked[:COMMON_WORDS])}

        def is_rare(word: str) -> bool:
            forms = self.normalized([word])
            plain = len(forms) == 1 and forms[0].isalpha()
            return plain and word.lower() not in common and forms[0] not in common

        reference = self.reference(part).read_text("utf-8")
        # Sorting puts lower case last, so a word keeps a capital only if it always has one.
        said = {word.lower(): word for word in sorted(set(_WORD.findall(reference)))}
        terms = list(filter(is_rare, said.values()))
        unsaid = [self._spellings[word] for word in ranked[COMMON_WORDS:] if word not in said]
        rng, scored = random.Random(part), set(self.normalized(reference.splitlines()))
        rng.shuffle(unsaid)
        size = len(terms) + DISTRACTORS if size is None else size
        for word in unsaid:
            if len(terms) < size and is_rare(word) and scored.isdisjoint(self.normalized([word])):
                terms.append(word)
        rng.shuffle(terms)
        return terms

    def terms(self, part: str) -> Path:
        return self.stages.run(
            f"{part}.terms.txt", lambda path: write_lines(path, self._listed(part, None))
        )

    def many_hotwords(self, part: str) -> Path:
        """The terms with more distractors, for timing."""
        return self.stages.run(
            f"{part}.hotwords-{MANY_HOTWORDS}.txt",
            lambda path: write_lines(path, self._listed(part, MANY_HOTWORDS)),
        )
