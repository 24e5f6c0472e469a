"""Pronunciations in the phones of an HMM model: Kaldi's lexicons, CMUdict and noise words."""

import math
from collections.abc import Collection, Iterator
from pathlib import Path

from wfstlm.graph.lexicon import Lexicon, Pronunciation, lexicon_lines
from wfstlm.graph.tokens import TokenSet
from wfstlm.hmm.model import HmmModel
from wfstlm.io.openfst import read_symbols
from wfstlm.io.streams import StrPath
from wfstlm.runtime.errors import error_at

# With their spaces, these are no words of any text. Both have the model's noises as pronunciations.
NOISE, UNKNOWN_SOUND = "<a noise>", "<an unknown sound>"
NOISE_FILE = "noisedict"
_SPOKEN, _PAUSE = " in a word", " in a pause"


def phone_tokens(model: HmmModel) -> TokenSet:
    """The units of the graph: the optional silence as the gap, and each phone in both its uses."""
    names = (phone + use for phone in model.phones[1:] for use in (_SPOKEN, _PAUSE))
    return TokenSet(("<eps>", "|", *names), 0, atomic=True, legacy=True)


def unit_phones(model: HmmModel, tokens: TokenSet) -> list[int]:
    number = {phone: index for index, phone in enumerate(model.phones)}
    return [model.silence, *(number[name.partition(" ")[0]] for name in tokens.units[1:])]


def unit_pauses(tokens: TokenSet) -> list[bool]:
    return [not name.endswith(_SPOKEN) for name in tokens.units]


class _Speller:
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
    speller = _Speller(tokens)
    for number, word, fields in lexicon_lines(path, tokens, words):
        probability, numbers = 1.0, 0
        # The numbers after the first are Kaldi's chances of silence beside this word.
        while (
            fields[numbers:]
            and _is_number(fields[numbers])
            and not speller.unit(fields[numbers], "I")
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
        units = list(map(speller.unit, phones, positions))
        if None in units:
            lacking = phones[units.index(None)]
            raise error_at(path, f"{word} has the phone {lacking!r}, which the model lacks", number)
        yield word, "".join(filter(None, units)), -math.log(probability)


def read_phone_lexicon(path: StrPath, model: HmmModel, folder: Path) -> Lexicon:
    """The words of the model's `noisedict` that are not silence are its noises."""
    tokens = phone_tokens(model)
    listed: dict[str, list[Pronunciation]] = {}
    costs: dict[tuple[str, Pronunciation], float] = {}
    tables = [each / "words.txt" for each in (folder, Path(path).parent)]
    numbered = next((read_symbols(table) for table in tables if _is_kaldis(table)), {})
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
            twins = {
                u: tokens.unit_of[n.replace(_SPOKEN, _PAUSE)]
                for u, n in enumerate(tokens.units)
                if u
            }
            listed |= {UNKNOWN_SOUND: noisy, NOISE: [units.translate(twins) for units in noisy]}
    return Lexicon(tokens, listed, costs)


def _is_silence(name: str, model: HmmModel) -> bool:
    return name.removesuffix(_SPOKEN).partition("_")[0] == model.phones[model.silence]


def _is_kaldis(table: Path) -> bool:
    """Kaldi takes `WORD(2)` for a word of its own, and its table of words shows where it has."""
    return table.is_file() and (table.parent / "phones.txt").is_file()
