"""The tokens and words that the peers' lexicons are made of."""

import json
from itertools import dropwhile, islice, takewhile
from pathlib import Path

BLANK, GAP = "<pad>", "|"


def read_tokens(path: Path) -> dict[str, int]:
    return json.loads(path.read_text())


def arpa_words(path: Path) -> list[str]:
    with path.open() as lines:
        unigrams = islice(dropwhile(lambda line: line.strip() != "\\1-grams:", lines), 1, None)
        return [line.split()[1] for line in takewhile(str.strip, unigrams)]


def spellings(words: list[str], tokens: dict[str, int]) -> dict[str, list[int]]:
    """Each word's letters and then the gap. Words with other characters are left out."""
    return {
        word: [tokens[letter] for letter in word + GAP]
        for word in words
        if all(letter in tokens for letter in word)
    }
