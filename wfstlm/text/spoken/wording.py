"""The ways to say each word of a written transcript, and the times of the words as written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from wfstlm.text.comparison import plain_spelling
from wfstlm.text.spoken.phrases import all_readings, written_tokens
from wfstlm.text.spoken.readings import without_accents
from wfstlm.text.spoken.tokens import bare_token
from wfstlm.text.transcripts import Word

_MOST_READINGS = 16


@dataclass(frozen=True)
class Token:
    """Written words that are read as a whole, as `$7.8 billion` is, and their readings."""

    written: tuple[str, ...]
    readings: tuple[tuple[str, ...], ...]


def tokens_of(words: Sequence[str], language: str, can_say: Callable[[str], object]) -> list[Token]:
    """Group written words into tokens, each with the readings that `can_say` accepts.

    A word that can be said as it is stays so. Punctuation that stands alone is left out.
    A word with no reading that `can_say` accepts has itself for its reading.
    """
    tokens = []
    for token in written_tokens(" ".join(words), language):
        written = tuple(token.split())
        if all(map(can_say, written)):
            tokens += [Token((word,), ((word,),)) for word in written]
            continue
        plain = plain_spelling(token).replace("\u2014", " ")
        spoken = [bare_token(plain), *all_readings(plain, language)]
        if not any(spoken):
            continue
        for forms in spoken, [without_accents(each.lower()) for each in spoken]:
            split = (tuple(form.split()) for form in forms)
            if readings := [each for each in split if each and all(map(can_say, each))]:
                break
        distinct = {" ".join(each).lower(): each for each in readings or [written]}
        tokens.append(Token(written, tuple(distinct.values())[:_MOST_READINGS]))
    return tokens


def as_written(tokens: Sequence[Token], said: Sequence[Word]) -> tuple[Word, ...]:
    """The written words, timed by `said`, which has one reading of each token in turn."""
    texts = tuple(word.text for word in said)
    starts: list[dict[int, int]] = [{0: 0}]  # For each token, where it starts if it ends here.
    for token in tokens:
        options = ((at, words) for at in starts[-1] for words in token.readings)
        starts.append({at + len(w): at for at, w in options if texts[at : at + len(w)] == w})
    words: list[Word] = []
    end = len(said)
    for token, start_of in zip(reversed(tokens), reversed(starts), strict=False):
        words += reversed(_shared_out(token.written, said[start_of[end] : end]))
        end = start_of[end]
    return tuple(reversed(words))


def _shared_out(written: Sequence[str], said: Sequence[Word]) -> list[Word]:
    """Time each written word from where it is said, or failing that in equal shares."""
    texts, count = [word.text.lower() for word in said], len(written)
    bare = [bare_token(word).lower() for word in written[1:]]
    edges = [0, *(texts.index(word, 1) if word in texts[1:] else 0 for word in bare), len(said)]
    if edges == sorted(set(edges)):
        spans = zip(written, edges, edges[1:], strict=False)
        return [replace(said[a], text=word, end=said[b - 1].end) for word, a, b in spans]
    start, step = said[0].start, (said[-1].end - said[0].start) / count
    return [Word(word, start + n * step, start + (n + 1) * step) for n, word in enumerate(written)]
