"""Words and phrases to favour, as an automaton over units."""

import os
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice, product

import numpy as np

from wfstlm.graph.lexicon import Lexicon, Pronunciation
from wfstlm.io.lines import read_lines, tidy
from wfstlm.io.streams import StrPath
from wfstlm.runtime.errors import error_at, log, require, some
from wfstlm_kernels.fst.flat_fst import GAP
from wfstlm_kernels.search.hotword_boosting import Hotwords

HotwordList = StrPath | Iterable[str] | Mapping[str, float]
"""A file, phrases, or phrases with their boosts."""

_MAX_BOOST = 1000.0
_MOST_VARIANTS = 64
_MOST_ADVANCE = 10.0  # More than a beam's worth would flood the search with half-matches.
_USUAL_BOOST = 30.0
_BOOST = re.compile(
    r"(.*?\S)(\s*[\t:,;]\s*| +)([-+]?(?:(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf$|nan$))"
)


def _ends_phrase(phrase: str, separator: str, number: str, lexicon: Lexicon) -> bool:
    """Whether the number at the end of a line is part of the phrase rather than its boost."""
    if separator == ",":
        return phrase[-1].isdigit() and bool(re.fullmatch(r"\d{3}", number))  # As in "$1,000".
    if separator.strip(" "):
        return False
    is_written = not all(map(lexicon.pronounce, phrase.split()))  # As in "S&P 500".
    limit = _USUAL_BOOST if is_written else _MAX_BOOST
    return bool(lexicon.pronounce(number)) or (number.isdecimal() and float(number) > limit)


def _read_boosts(path: StrPath, default: float, lexicon: Lexicon) -> Iterator[tuple[str, float]]:
    """Yield the phrase and the boost on each line of a file."""
    for number, line in read_lines(path):
        match = _BOOST.fullmatch(line)
        if match is None or _ends_phrase(match[1], match[2], match[3], lexicon):
            yield line, default
            continue
        boost = float(match[3].replace(",", "."))
        if not abs(boost) <= _MAX_BOOST:
            raise error_at(path, f"a boost must be within ±{_MAX_BOOST:g}, not {match[3]}", number)
        if not match[2].strip(" ") and abs(boost) > _USUAL_BOOST:
            advice = "if it is part of the phrase, add a tab and a boost after it"
            log.warning("%s:%d: taking %s as a boost; %s", path, number, match[3], advice)
        yield match[1], boost


def written_hotwords(
    hotwords: HotwordList | None, default: float, lexicon: Lexicon
) -> dict[str, float]:
    """Return each phrase as the user wrote it, with its boost."""
    pairs: Iterable[tuple[str, float]]
    if isinstance(hotwords, str | os.PathLike):
        pairs = _read_boosts(hotwords, default, lexicon)
    elif isinstance(hotwords, Mapping):
        pairs = hotwords.items()
    else:
        pairs = ((phrase, default) for phrase in hotwords or ())
    boosts = {}
    for phrase, boost in pairs:
        require(isinstance(phrase, str), "hotwords must be strings, or a dict of them to boosts")
        require(abs(boost) <= _MAX_BOOST, f"the boost of {phrase} must be within ±{_MAX_BOOST:g}")
        if words := tidy(phrase).split():
            boosts[" ".join(words)] = boost
    return boosts


def _sayable_readings(phrase: str, lexicon: Lexicon, language: str | None) -> list[str]:
    """Return the readings of a phrase that the lexicon has. One may be the phrase as it stands."""
    from wfstlm.text.spoken.phrases import all_readings, joined_readings, written_tokens
    from wfstlm.text.spoken.readings import without_accents

    def sayable(words: str) -> bool:
        return all(map(lexicon.pronounce, words.split()))

    choices = []
    for token in written_tokens(phrase, language or "en"):
        readings = all_readings(token, language or "en")
        if sayable(token):
            # The readings of a plain word or numeral would be guesses in an unknown language.
            is_guess = language is None and (token.isalpha() or token.isdigit())
            others = (words for words in readings if words not in ("", token.lower()))
            readings = [token] if is_guess else [token, *others]
        else:
            readings = [words if sayable(words) else without_accents(words) for words in readings]
        choices.append(list(filter(sayable, readings)))
    return joined_readings(choices)


def hotword_boosts(
    hotwords: HotwordList | None, default: float, lexicon: Lexicon, language: str | None = None
) -> dict[tuple[str, ...], float]:
    """Return each reading of each phrase as words, with its boost.

    `language` is that of the graph's text. If it is not known, English is assumed, but a plain
    word or numeral that the lexicon has gets no other reading. A phrase with no reading that the
    lexicon has stays as it is, so that the search can warn of it.
    """
    boosts: dict[tuple[str, ...], float] = {}
    for phrase, boost in written_hotwords(hotwords, default, lexicon).items():
        for reading in _sayable_readings(phrase, lexicon, language) or [phrase]:
            # A phrase's own boost outranks one that it has as the reading of another phrase.
            if reading == phrase or tuple(reading.split()) not in boosts:
                boosts[tuple(reading.split())] = boost
    return boosts


def hotword_automaton(
    boosts: Mapping[tuple[str, ...], float], lexicon: Lexicon, units: int
) -> Hotwords:
    """Make the automaton of the phrases. Gaps around its words make a phrase match whole words.

    In Chinese and Japanese a phrase matches its characters, however the LM parts them into words.
    """
    gap = "" if lexicon.cjk else chr(GAP)
    patterns: dict[Pronunciation, float] = {}
    for phrase, boost in boosts.items():
        for variant in islice(product(*map(lexicon.pronounce, phrase)), _MOST_VARIANTS):
            patterns["".join(gap + word.replace(chr(GAP), "") for word in variant) + gap] = boost
    if lost := [" ".join(p) for p in boosts if not all(map(lexicon.pronounce, p))]:
        log.warning("%d hotwords cannot be written in the tokens: %s", len(lost), some(lost))
    return pattern_automaton(patterns, units, bool(gap))


def pattern_automaton(patterns: Mapping[Pronunciation, float], units: int, gaps: bool) -> Hotwords:
    """Make the automaton of strings of units. With `gaps`, each begins and ends with a gap."""
    automaton = _aho_corasick(patterns, units, gaps)
    return automaton if gaps or not patterns else _passing_gaps(automaton)


def _passing_gaps(hot: Hotwords) -> Hotwords:
    """Let gaps change nothing. A state with a reward gets a copy without it, for gaps to enter."""
    count, (paying,) = len(hot.after), np.nonzero(hot.reward)
    rows, stay = np.append(np.arange(count), paying), np.arange(count, dtype=np.int32)
    stay[paying] = count + np.arange(len(paying))
    column = hot.column.copy()
    column[GAP] = hot.after.shape[1]
    after, advance = np.column_stack([hot.after, stay])[rows], hot.advance[rows]
    return Hotwords(column, after, advance, advance, np.pad(hot.reward, (0, len(paying))))


def _aho_corasick(patterns: Mapping[Pronunciation, float], units: int, gaps: bool) -> Hotwords:
    """Make the Aho-Corasick automaton, which has a state for each prefix of a pattern.

    Column 0 serves all units that no pattern has.
    """
    used = sorted({ord(unit) for pattern in patterns for unit in pattern})
    column = np.zeros(units, np.int32)
    column[used] = np.arange(1, len(used) + 1)
    children: list[dict[int, int]] = [{}]
    advance, reward = [0.0], [0.0]
    for pattern, boost in patterns.items():
        state = 0
        for length, unit in enumerate(pattern):
            state = children[state].setdefault(int(column[ord(unit)]), len(children))
            if state == len(children):
                children.append({})
                advance.append(0.0)
                reward.append(0.0)
            share = length / (len(pattern) - 2) if gaps else (length + 1) / len(pattern)
            if length < len(pattern) - 1:
                advance[state] = max(advance[state], min(boost, _MOST_ADVANCE) * share)
        reward[state] = boost
    after = np.zeros((len(children), len(used) + 1), np.int32)
    queue = deque([(0, 0)])  # A state, and that of its longest proper suffix.
    while queue:
        state, suffix = queue.popleft()
        after[state] = after[suffix]
        advance[state] = max(advance[state], advance[suffix])
        reward[state] += reward[suffix]
        for unit_column, child in children[state].items():
            queue.append((child, int(after[state, unit_column])))
            after[state, unit_column] = child
    paid, due = np.array(advance, np.float32), np.array(reward, np.float32)
    return Hotwords(column, after, paid, paid - np.minimum(due[after[:, column[GAP]]], 0), due)
