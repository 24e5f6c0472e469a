"""Transcripts as people read them: inverse text normalisation and truecasing."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, pairwise

from wfstlm.io.container import Format, create, open_container, pack_strings
from wfstlm.io.streams import StrPath
from wfstlm.text.spoken.english_parsing import word_at
from wfstlm.text.spoken.english_writing import (
    USUAL_SPELLINGS,
    Pieces,
    Style,
    cuts_number,
    write_english,
)
from wfstlm.text.spoken.languages import number_words
from wfstlm.text.spoken.phrases import all_readings, phrase_readings
from wfstlm.text.transcripts import Transcript, Word

FORMAT = Format("written forms", 1)


@dataclass(frozen=True)
class WrittenForms:
    """How spoken words are written. With no arguments it holds only the rules of English.

    Args:
        language: The code of the language. Only `en` has rules for writing numbers.
        spellings: The written form of each lower-case spoken phrase.
        pairs: How two written words are written when they stand together, such as `New York` for
            `new York`.
        style: The choices of the English rules, such as whether to write a percent sign.

    Examples:
        >>> import wfstlm
        >>> wfstlm.WrittenForms().write("Q TWO REVENUE WAS SEVEN POINT EIGHT BILLION DOLLARS")
        'Q2 revenue was $7.8 billion'
    """

    language: str = "en"
    spellings: Mapping[str, str] = field(default_factory=dict, repr=False)
    pairs: Mapping[str, str] = field(default_factory=dict, repr=False)
    style: Style = field(default_factory=Style, repr=False)

    @cached_property
    def _table(self) -> dict[str, str]:
        return {**(USUAL_SPELLINGS if self.language == "en" else {}), **self.spellings}

    @cached_property
    def _longest(self) -> dict[str, int]:
        """The number of words in the longest phrase that begins with each word."""
        phrases = sorted((spoken.split(" ") for spoken in self._table), key=len)
        return {words[0]: len(words) for words in phrases}

    def with_phrases(self, phrases: Iterable[str]) -> "WrittenForms":
        """Add spellings, such as those of hotwords.

        Args:
            phrases: Written phrases. One that is only lower-case words changes nothing.

        Returns:
            Forms that write each reading of a phrase as the phrase was given.
        """
        added: dict[str, str] = {}
        for phrase in phrases:
            written = " ".join(phrase.split())
            if (readings := phrase_readings(written, self.language)) != [written] and written:
                added |= dict.fromkeys(readings, written)
        return replace(self, spellings={**self.spellings, **added})

    def _cuts_number(self, words: Sequence[str], at: int, end: int, written: str) -> bool:
        if self.language == "en":
            return end > at + 1 and cuts_number(words, at, end)
        neighbours = {word_at(words, at - 1), word_at(words, end)}
        return written[0].isdigit() and not neighbours.isdisjoint(number_words(self.language))

    def _divided(self, written: str, words: Sequence[str], at: int, end: int) -> Pieces:
        """Give each written word the spoken words that are its reading."""
        *parts, last = written.split(" ")
        pieces = []
        for part in parts:
            readings = (reading.split() for reading in all_readings(part, self.language))
            lengths = (len(said) for said in readings if list(words[at : at + len(said)]) == said)
            at = min(at + max(1, max(lengths, default=1)), end)
            pieces.append((part, at))
        return [*pieces, (last, end)]

    def _looked_up(self, words: Sequence[str], at: int) -> Pieces:
        """The longest phrase of the table from `at` on. It may have a possessive ending."""
        for end in range(min(at + self._longest.get(words[at], 1), len(words)), at, -1):
            spoken = " ".join(words[at:end])
            written = self._table.get(spoken)
            if not written and spoken.endswith("'s"):
                owner = self._table.get(spoken[:-2], "")
                written = owner + "'s" if owner[:1].isalpha() else None
            if written and not self._cuts_number(words, at, end, written):
                return self._divided(written, words, at, end)
        return []

    def _pieces(self, said: Sequence[str]) -> Pieces:
        words = [word.lower() for word in said]
        plain = words if " ".join(said).isupper() else said
        pieces: Pieces = []
        while (at := pieces[-1][1] if pieces else 0) < len(words):
            english = self.language == "en"
            ruled = write_english(words, at, self.style, self._table) if english else []
            choices = (self._looked_up(words, at), ruled, [(plain[at], at + 1)])
            pieces += max(choices, key=lambda choice: choice[-1][1] if choice else at)
        texts = [text for text, _ in pieces]
        for place, pair in enumerate(pairwise(tuple(texts))):
            for side, text in enumerate(self.pairs.get(" ".join(pair), "").split()):
                texts[place + side] = texts[place + side] if text == pair[side] else text
        if texts and texts[0].split("-")[0].islower() and "." not in texts[0]:
            texts[0] = texts[0][0].title() + texts[0][1:]
        return [(text, end) for text, (_, end) in zip(texts, pieces, strict=True)]

    def write(self, text: str) -> str:
        """Write a sentence as people read it.

        Args:
            text: Spoken words in either case, separated by spaces.

        Returns:
            The sentence with numerals, symbols and capitals.
        """
        return " ".join(written for written, _ in self._pieces(text.split()))

    def apply(self, transcript: Transcript) -> Transcript:
        """Write a transcript as people read it.

        Args:
            transcript: Spoken words in either case.

        Returns:
            The transcript with written words. One that stands for several spoken words lasts from
            the start of the first to the end of the last, and has their lowest confidence.
        """
        words: list[Word] = []
        at = 0
        pieces = self._pieces([word.text for word in transcript.words])
        for end, group in groupby(pieces, lambda piece: piece[1]):
            words += _timed([text for text, _ in group], transcript.words[at:end])
            at = end
        return replace(transcript, words=tuple(words))

    def save(self, path: StrPath) -> None:
        """Store the forms, as a graph's folder does in `written.bin`.

        Args:
            path: The file to write.
        """
        style = {name: value for name, value in vars(self.style).items() if name != "units"}
        tables = {"spellings": self.spellings, "pairs": self.pairs, "units": self.style.units}
        with create(path, FORMAT, {"language": self.language, **style}) as writer:
            for name, table in tables.items():
                sides = {"from": list(table), "to": list(table.values())}
                writer.add({side: pack_strings(texts) for side, texts in sides.items()}, f"{name}/")


def _timed(texts: list[str], spoken: Sequence[Word]) -> Iterator[Word]:
    """Written words that share the time of some spoken words equally."""
    start, end = spoken[0].start, spoken[-1].end
    confidences = [word.confidence for word in spoken if word.confidence is not None]
    times = [*(start + (end - start) * n / len(texts) for n in range(len(texts))), end]
    for text, (first, last) in zip(texts, pairwise(times), strict=True):
        yield Word(text, first, last, min(confidences, default=None))


def load_written_forms(path: StrPath) -> WrittenForms:
    """Read written forms.

    Args:
        path: A file that `WrittenForms.save` wrote.

    Returns:
        The forms as they were saved.
    """
    stored = open_container(path, FORMAT)

    def table(name: str) -> dict[str, str]:
        keys, values = stored.strings(f"{name}/from"), stored.strings(f"{name}/to")
        stored.check(len(keys) == len(values) and all(map(str.strip, values)), f"bad {name}")
        return dict(zip(keys, values, strict=True))

    pairs = table("pairs")
    stored.check(all(len(pair.split()) == 2 for pair in pairs.values()), "bad pairs")
    style = Style(
        percent_sign=stored.field("percent_sign", bool),
        pound_sign=stored.field("pound_sign", bool),
        ordinal_days=stored.field("ordinal_days", bool),
        least_numeral=stored.field("least_numeral", int),
        units=table("units"),
    )
    return WrittenForms(stored.field("language", str), table("spellings"), pairs, style)
