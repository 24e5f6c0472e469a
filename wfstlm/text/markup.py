"""NIST's notation inside a transcript: alternatives, optional words and tags."""

import re
from collections.abc import Callable, Iterable, Iterator

from wfstlm.runtime.errors import require

Item = str | list[list["Item"]]
"""A word, or a choice between sequences."""

NOTHING = ""
"""The word that `@` stands for."""

_MAX_DEPTH = 30


def parse_alternatives(text: str) -> list[Item]:
    """Split a text into words and choices.

    >>> parse_alternatives("and/or { a / b c / @ }")
    ['and/or', [['a'], ['b', 'c'], ['@']]]
    """
    open_choices: list[list[list[Item]]] = [[[]]]
    for token in re.findall(r"[{}]|[^\s{}]+", text):
        if token == "{":
            require(len(open_choices) <= _MAX_DEPTH, "braces are nested too deeply")
            open_choices.append([[]])
        elif token == "}":
            require(len(open_choices) > 1, "a } has no {")
            choice = open_choices.pop()
            require(all(choice), "an alternative is empty; write @ for no word")
            open_choices[-1][-1].append(choice)
        else:
            for part in re.findall("/|[^/]+", token) if len(open_choices) > 1 else [token]:
                if part == "/" and len(open_choices) > 1:
                    open_choices[-1].append([])
                else:
                    open_choices[-1][-1].append(part)
    require(len(open_choices) == 1, "a { has no }")
    return open_choices[0][0]


def without_tags(word: str) -> str:
    r"""What sclite compares of a word: the part before a `;`, less a final `*`.

    >>> without_tags(r"a\;b;noun"), without_tags("@")
    ('a;b', '')
    """
    if word == "@":
        return NOTHING
    bare = re.split(r"(?<!\\);", word)[0].replace("\\;", ";") if ";" in word else word
    return bare.removesuffix("*") or word


def is_optional(word: str) -> bool:
    return len(word) > 2 and word[0] == "(" and word[-1] == ")"


def rewritten(items: Iterable[Item], change: Callable[[str], Iterable[str]]) -> list[Item]:
    """The items with each word replaced by those that `change` gives for it."""
    result: list[Item] = []
    for item in items:
        if isinstance(item, str):
            result += change(item)
        else:
            result.append([rewritten(branch, change) for branch in item])
    return result


def first_reading(items: Iterable[Item]) -> Iterator[str]:
    """The words, taking the first of every choice."""
    for item in items:
        yield from filter(None, [item] if isinstance(item, str) else first_reading(item[0]))
