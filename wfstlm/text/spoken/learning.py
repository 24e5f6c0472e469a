"""Learning how a text writes its spoken words.

A spoken phrase takes the spelling that the text gives it most often. The first word of a sentence
says little about capitals, so it counts only where nothing else is known.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import regex

from wfstlm.text.corpus import Corpus
from wfstlm.text.spoken.english import MONTH
from wfstlm.text.spoken.english_numbers import number_name
from wfstlm.text.spoken.english_tables import CURRENCIES, SCALES, UNITS
from wfstlm.text.spoken.english_writing import USUAL_SPELLINGS, Style
from wfstlm.text.spoken.phrases import letter_by_letter
from wfstlm.text.spoken.readings import UNSAID, Readings, without_accents
from wfstlm.text.spoken.rotation import likeliest_words
from wfstlm.text.spoken.tokens import INNER_SPACE, UNSPACED, token_readings
from wfstlm.text.spoken.written_forms import WrittenForms
from wfstlm_kernels.core.jit import LongArray
from wfstlm_kernels.core.word_numbering import END

_WEAK_EVIDENCE = 1e-3
_LONGEST_PHRASE = 12
_LEAST_PAIR_COUNT = 2

_CURRENCY_CODE = "|".join(filter(str.isalpha, CURRENCIES))
_UNIT = "|".join(unit for unit in UNITS if len(unit) > 1)

# The English rules write money, measures and numbers, so that seen and unseen ones look alike.
_BY_RULE = regex.compile(
    r"(?!(?:\d\d?(?:st|nd|rd|th|s)?|24/7|9/11|50/50)$)"
    rf"(?:.*(?:\p{{Sc}}|(?:{_CURRENCY_CODE}) ?\d).*|[\d.,]+ ?(?:{_UNIT})"
    rf"|(?=.*\d)(?:\P{{L}}|{MONTH}|{'|'.join(SCALES)}|to|and|st|nd|rd|th|(?i:[ap]\.?m))+)"
)
_ACCIDENT = regex.compile(r"\p{Ll}{2}[.:]\p{Lu}|[;?!\"\\]|\D,|,\D|^[^(]*\)|\([^)]*$")
_MEASURE = regex.compile(r"[\d.,]+( ?)(\D+)")


def _inside_sentence(token: str) -> str:
    """How the first word of a sentence would probably be written elsewhere."""
    ordinary = regex.fullmatch(r"\p{Lu}[\p{Ll}'-]+|A", token)
    foreign_name = regex.search(r"^[A-Z].*[^\x00-\x7f]", token)
    return token.lower() if ordinary and not foreign_name else token


def _is_shorthand(token: str, spoken: str) -> bool:
    """Whether a token, like "Dr" or "II", says nothing of how its one word is written elsewhere."""
    if " " in spoken or token[0].isdigit() or spoken in ("mister", "missus"):
        return False
    letters = token.lower().rstrip(".")
    return spoken not in (letters, without_accents(letters))


def _evidence(
    written: Sequence[str], readings: Sequence[Readings], inside: LongArray, first: LongArray
) -> dict[str, dict[str, float]]:
    """For each spoken phrase, how often each token is expected to stand for it."""
    evidence: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for token, ways, count, starts in zip(
        written, readings, inside.tolist(), first.tolist(), strict=True
    ):
        if not token.isalpha() and _ACCIDENT.search(token):
            continue
        if not token.isascii() and UNSPACED.search(token):
            continue
        for spoken, share in ways.items():
            if not spoken or UNSAID in spoken or spoken.count(" ") >= _LONGEST_PHRASE:
                continue
            if _is_shorthand(token, spoken):
                continue
            if count:
                evidence[spoken][token] += count * share
            if starts:
                evidence[spoken][_inside_sentence(token)] += _WEAK_EVIDENCE * min(starts, 9) * share
    return evidence


def _counts_apart(tokens: Corpus, readings: Sequence[Readings], phrases: list[str]) -> list[int]:
    """How often each phrase is the reading of two or more whole tokens inside a sentence.

    All places walk down a trie of the phrases together, and most leave it within two words.
    """
    spoken, starts = likeliest_words(tokens, readings)
    size = len(spoken.vocabulary)
    arcs: dict[int, int] = {}
    last_nodes = []
    for phrase in phrases:
        node = 0
        for word in spoken.vocabulary.encode(phrase.split()).tolist():
            node = arcs.setdefault(node * size + word, len(arcs) + 1)
        last_nodes.append(node)
    keys = np.array([*sorted(arcs), np.iinfo(np.int64).max])
    targets = np.array([*(arcs[key] for key in keys[:-1].tolist()), 0])
    boundary = np.zeros(len(spoken) + 1, bool)
    boundary[starts] = True
    begins = np.zeros(size, bool)
    begins[keys[keys < size]] = True
    token = np.flatnonzero(begins[spoken.ids[starts[1:-1]]] & (tokens.ids[:-1] != END)) + 1
    place, token_end = starts[token], starts[token + 1]
    nodes, counts = np.zeros(len(place), np.int64), np.zeros(len(arcs) + 1, np.int64)
    while len(place):  # No phrase holds `</s>`, so every walk stops before the text ends.
        wanted = nodes * size + spoken.ids[place]
        arc = np.searchsorted(keys, wanted)
        goes_on = keys[arc] == wanted
        nodes, place, token_end = targets[arc[goes_on]], place[goes_on] + 1, token_end[goes_on]
        counts += np.bincount(nodes[boundary[place] & (place > token_end)], minlength=len(counts))
    return counts[last_nodes].tolist()


def _pairs(tokens: Corpus, written: Sequence[str], usual: Sequence[str]) -> dict[str, str]:
    """The pairs of words that are most often written otherwise than each word is alone."""
    number = {token: index for index, token in enumerate(written)}
    usual_id = np.array([number.get(form, index) for index, form in enumerate(usual)])
    unusual = (usual_id != np.arange(len(written)))[tokens.ids]
    inside = tokens.ids != END
    eligible = inside[:-2] & inside[1:-1] & inside[2:]
    left, right, size = tokens.ids[1:-1], tokens.ids[2:], len(written)
    odd = eligible & (unusual[1:-1] | unusual[2:])
    keys, counts = np.unique(left[odd].astype(np.int64) * size + right[odd], return_counts=True)
    keys, counts = keys[counts >= _LEAST_PAIR_COUNT], counts[counts >= _LEAST_PAIR_COUNT]
    everywhere = np.sort(usual_id[left[eligible]] * size + usual_id[right[eligible]])
    plain = usual_id[keys // size] * size + usual_id[keys % size]
    totals = np.searchsorted(everywhere, plain, "right") - np.searchsorted(everywhere, plain)
    chosen = (divmod(key, size) for key in keys[2 * counts > totals].tolist())
    pairs = {f"{usual[a]} {usual[b]}": f"{written[a]} {written[b]}" for a, b in chosen}
    return {plain: pair for plain, pair in pairs.items() if pair.count(" ") == 1}


def _style(counts: Mapping[str, int]) -> Style:
    numerals = {token: count for token, count in counts.items() if not token.isalpha()}

    def total(pattern: str) -> int:
        matches = regex.compile(pattern).search
        return sum(count for token, count in numerals.items() if matches(token))

    short_units: dict[str, Counter[str]] = defaultdict(Counter)
    for token, count in numerals.items():
        match = _MEASURE.fullmatch(token)
        if match and match[2] in UNITS and len(match[2]) > 1:
            for name in token_readings(f"2 {match[2]}", "en"):
                short_units[name.removeprefix("two ")][match[1] + match[2]] += count
    teens = range(11, 21)
    in_words = sum(counts.get(number_name(n), 0) - counts.get(str(n), 0) for n in teens) > 0
    return Style(
        percent_sign=total("%") >= counts.get("percent", 0),
        pound_sign=total("£") > counts.get("pounds", 0),
        ordinal_days=total(rf"^{MONTH} \d+\p{{L}}") > total(rf"^{MONTH} \d+$"),
        least_numeral=100 if in_words else 10,
        units={
            name: forms.most_common(1)[0][0]
            for name, forms in short_units.items()
            if forms.total() > counts.get(name, 0) and " " not in name
        },
    )


def _spelled_acronyms(spellings: Mapping[str, str]) -> dict[str, str]:
    """The acronyms by their letters, which a recogniser may give as separate words."""
    acronyms = (form for form in spellings.values() if regex.fullmatch(r"[A-Z&]{3,5}", form))
    spelled = {
        " ".join(letter_by_letter(form).replace("&", " and ").split()): form for form in acronyms
    }
    return {letters.lower(): form for letters, form in spelled.items() if " " in letters}


def learn_written_forms(
    tokens: Corpus, readings: Sequence[Readings], language: str
) -> WrittenForms:
    """Learn from sentences of written tokens, none of them silent, and the readings of each."""
    written = [token.replace(INNER_SPACE, " ") for token in tokens.vocabulary]
    inside = np.bincount(tokens.ids[1:][tokens.ids[:-1] != END], minlength=len(written))
    counts = np.bincount(tokens.ids, minlength=len(written))
    evidence = _evidence(written, readings, inside, counts - inside)
    evidence.pop("</s>", None)
    best = {spoken: max(forms, key=forms.__getitem__) for spoken, forms in evidence.items()}
    english = language == "en"
    if english:
        best = {
            s: form for s, form in best.items() if form.isalpha() or not _BY_RULE.fullmatch(form)
        }
    phrases = [spoken for spoken in best if " " in spoken]
    for phrase, apart in zip(phrases, _counts_apart(tokens, readings, phrases), strict=True):
        if apart >= sum(evidence[phrase].values()):
            del best[phrase]
    one_word = (next(iter(ways)) if len(ways) == 1 else " " for ways in readings)
    usual = [
        token if " " in word else best.get(word, token)
        for token, word in zip(written, one_word, strict=True)
    ]
    # A word that is written as it is said needs an entry only to overrule a rule.
    ruled = {*USUAL_SPELLINGS, *map(number_name, range(100))} if english else set()
    spellings = {spoken: form for spoken, form in best.items() if form != spoken or form in ruled}
    pairs = _pairs(tokens, written, usual)
    if not english:
        return WrittenForms(language, spellings, pairs)
    style = _style(dict(zip(written, counts.tolist(), strict=True)))
    return WrittenForms(language, _spelled_acronyms(spellings) | spellings, pairs, style)
