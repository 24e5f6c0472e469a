"""Pronunciations in the phones of an HMM model: Kaldi's lexicons, CMUdict and noise words."""

import math
from collections.abc import Collection, Iterator
from pathlib import Path

from wfstlm.graph.lexicon import Lexicon, Pronunciation, lexicon_lines
from wfstlm.graph.tokens import TokenSet
from wfstlm.hmm.model import HmmModel
from wfstlm.io.openfst import read_symbols
from wfstlm.io.streams import StrPath
from wfstlm.ngram.labels import model_file
from wfstlm.runtime.errors import error_at

# These names have spaces, so no word of a text equals them. The model's noises pronounce both.
NOISE, UNKNOWN_SOUND = "<a noise>", "<an unknown sound>"
NOISE_FILE = "noisedict"
_ALIGN_LEXICON = "align_lexicon.txt"
_SPOKEN, _PAUSE = " in a word", " in a pause"


def phone_tokens(model: HmmModel) -> TokenSet:
    """Return the units of an HMM graph.

    The optional silence is the gap. Each phone has two units, one for words and one for pauses.
    """
    names = (phone + use for phone in model.phones[1:] for use in (_SPOKEN, _PAUSE))
    return TokenSet(("<eps>", "|", *names), 0, atomic=True, legacy=True)


def unit_phones(model: HmmModel, tokens: TokenSet) -> list[int]:
    """Return the model's phone for each unit."""
    number = {phone: index for index, phone in enumerate(model.phones)}
    return [model.silence, *(number[name.partition(" ")[0]] for name in tokens.units[1:])]


def unit_pauses(tokens: TokenSet) -> list[bool]:
    """Return whether each unit belongs to a pause, and not to a word."""
    return [not name.endswith(_SPOKEN) for name in tokens.units]


class _PhoneMatcher:
    """Finds the model's form of a phone, which may differ in case, stress or position mark."""

    def __init__(self, tokens: TokenSet) -> None:
        self._units = {name: chr(unit) for unit, name in enumerate(tokens.units)}
        self._found: dict[tuple[str, str], str | None] = {}

    def unit(self, phone: str, position: str) -> str | None:
        if (phone, position) not in self._found:
            plain = (phone, phone.rstrip("012"))
            forms = [case(form) for form in plain for case in (str, str.upper, str.lower)]
            names = [name + _SPOKEN for form in forms for name in (f"{form}_{position}", form)]
            self._found[phone, position] = next(filter(None, map(self._units.get, names)), None)
        return self._found[phone, position]


def _is_number(text: str) -> bool:
    return (
        text[0] in "0123456789.-+"
        and text.strip("0123456789.eE+-") == ""
        and any(map(str.isdigit, text))
    )


def _pronunciations(
    path: StrPath, tokens: TokenSet, words: Collection[str] = ()
) -> Iterator[tuple[str, Pronunciation, float]]:
    """Yield each entry's word, units and cost."""
    matcher = _PhoneMatcher(tokens)
    for number, word, fields in lexicon_lines(path, tokens, words):
        if Path(path).name == _ALIGN_LEXICON:  # Each word stands twice, and silence is <eps>.
            if word == "<eps>":
                continue
            fields = fields[1:]
        probability, numbers = 1.0, 0
        # The numbers after the first are Kaldi's chances of silence beside this word.
        while (
            fields[numbers:]
            and _is_number(fields[numbers])
            and not matcher.unit(fields[numbers], "I")
        ):
            numbers += 1
        if numbers:
            try:
                probability = float(fields[0])
            except ValueError:
                probability = math.nan
            if not 0 < probability <= 1:
                raise error_at(path, f"{word} has {fields[0]}, not a probability above 0", number)
        if not (phones := fields[numbers:]):
            raise error_at(path, f"{word} has no pronunciation", number)
        if word in ("<eps>", "#0"):
            raise error_at(path, f"{word} is a symbol of the graph, and cannot be a word", number)
        positions = "S" if len(phones) == 1 else "B" + "I" * (len(phones) - 2) + "E"
        units = list(map(matcher.unit, phones, positions))
        if None in units:
            lacking = phones[units.index(None)]
            raise error_at(path, f"{word} has the phone {lacking!r}, which the model lacks", number)
        yield word, "".join(filter(None, units)), -math.log(probability)


def read_phone_lexicon(path: StrPath, model: HmmModel, folder: Path) -> Lexicon:
    """Read a lexicon in the model's phones, and add the noises of the model in `folder`.

    `path` may be Kaldi's `lang` or `dict` folder. The noises are the words of the model's
    `noisedict` that are not silence.
    """
    tables = [each / "words.txt" for each in (folder, Path(path), Path(path).parent)]
    if Path(path).is_dir():
        names = ("lexiconp.txt", "lexicon.txt", f"phones/{_ALIGN_LEXICON}")
        path = model_file(path, names)
    tokens = phone_tokens(model)
    listed: dict[str, list[Pronunciation]] = {}
    costs: dict[tuple[str, Pronunciation], float] = {}
    numbered = next((read_symbols(table) for table in tables if _is_kaldi_table(table)), {})
    for word, units, cost in _pronunciations(path, tokens, numbered):
        if units not in (known := listed.setdefault(word, [])):
            known.append(units)
            costs |= {(word, units): cost} if cost else {}
    if not listed:
        raise error_at(path, "the lexicon is empty")
    if (folder / NOISE_FILE).exists():
        silent = {chr(u) for u, name in enumerate(tokens.units) if u and _is_silence(name, model)}
        noises = (units for _, units, _ in _pronunciations(folder / NOISE_FILE, tokens))
        if noisy := sorted({units for units in noises if not silent.issuperset(units)}):
            pause_units = {
                u: tokens.unit_of[n.replace(_SPOKEN, _PAUSE)]
                for u, n in enumerate(tokens.units)
                if u
            }
            listed |= {
                UNKNOWN_SOUND: noisy,
                NOISE: [units.translate(pause_units) for units in noisy],
            }
    return Lexicon(tokens, listed, costs)


def _is_silence(name: str, model: HmmModel) -> bool:
    return name.removesuffix(_SPOKEN).partition("_")[0] == model.phones[model.silence]


def _is_kaldi_table(table: Path) -> bool:
    """Whether this is Kaldi's table of words, which shows where `WORD(2)` is a word of its own."""
    return table.is_file() and (table.parent / "phones.txt").is_file()
