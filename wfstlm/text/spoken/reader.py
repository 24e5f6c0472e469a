"""Reading users' text files, raw or not, as sentences of spoken words."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from wfstlm.io.lines import tidy
from wfstlm.io.streams import StrPath, open_input
from wfstlm.runtime.errors import error_at, log, some
from wfstlm.runtime.threads import map_shards
from wfstlm.text.corpus import (
    Corpus,
    Text,
    TextFiles,
    corpus_blocks,
    join_corpora,
    parse_block,
    text_files,
)
from wfstlm.text.sentences import sentence_blocks
from wfstlm.text.spoken.languages import detect_language, has_rules, language_code
from wfstlm.text.spoken.learning import learn_written_forms
from wfstlm.text.spoken.readings import Readings
from wfstlm.text.spoken.rotation import VERSIONS, rotate_readings, without_silent_tokens
from wfstlm.text.spoken.tokens import bare_token, is_raw, token_readings, tokenize
from wfstlm.text.spoken.written_forms import WrittenForms
from wfstlm.text.vocabulary import Vocabulary

_SAMPLE_BYTES = 1 << 18


@dataclass(frozen=True)
class SpokenText:
    """A text as the words that are said. `read_spoken` returns one.

    Args:
        raw: Whether any of the text was raw prose.
        readings: Versions of the whole text with the same sentences, document breaks and
            vocabulary, which differ in how they read tokens such as `2017`. Each has about the
            right share of every reading.
        written: The forms that turn spoken words back into text as the raw files write it. They
            also know the language of those files.
    """

    raw: bool
    readings: tuple[Corpus, ...]
    written: WrittenForms = field(default_factory=WrittenForms)


def _sample(block: bytes) -> str:
    """Lines from all over a block."""
    lines = block.split(b"\n")[:: 1 + len(block) // _SAMPLE_BYTES]
    return tidy(b"\n".join(lines)[: 2 * _SAMPLE_BYTES].decode(errors="ignore"))


def _respelled(corpus: Corpus, respell: Callable[[str], str]) -> Corpus:
    words = [respell(word) for word in corpus.vocabulary]
    vocabulary = Vocabulary(words)
    return Corpus(vocabulary, vocabulary.encode(words)[corpus.ids], corpus.breaks)


def _read_file(
    path: StrPath, files: TextFiles, language: str | None, jobs: int | None
) -> tuple[str | None, Corpus]:
    """The language and written tokens of raw prose, or None and the words of spoken text."""
    with open_input(path) as source:
        blocks = sentence_blocks(source, files.encoding, files.ids)
        first = next(blocks, b"\n")
        sample = _sample(first).replace("<s>", "")
        found = (language or detect_language(sample[:20_000])) if is_raw(sample) else None

        def parse(block: bytes) -> Corpus:
            return parse_block(tokenize(block.decode(), found).encode() if found else block)

        corpus = join_corpora(list(map_shards(parse, chain([first], blocks), jobs)))
    if not len(corpus):
        raise error_at(path, "the text is empty")
    corpus = replace(corpus, breaks=np.insert(corpus.breaks, 0, 0))  # A file starts a document.
    return found, _respelled(corpus, bare_token) if found else corpus


def read_spoken(text: Text, *, language: str | None = None, jobs: int | None = None) -> SpokenText:
    """Read text as sentences of spoken words.

    Each file is judged by its first few megabytes. Raw prose is cut into sentences, and its
    numerals, symbols and abbreviations are spelled out in lower case. Text in spoken form stays as
    `read_corpus` gives it, except that it takes lower case when it is mixed with raw prose.

    Args:
        text: The files. A `Corpus`, and `TextFiles` with `normalize`, are read as they always are.
        language: A code such as `en` or `pt-BR`. By default it is detected for each raw file.
        jobs: The number of threads.

    Returns:
        The spoken versions of the text.

    Examples:
        >>> import pathlib, tempfile, wfstlm
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "report.txt")
        ...     _ = path.write_text("Sales rose 7%. We have 12 shops.")
        ...     spoken = wfstlm.read_spoken(path, language="en")
        >>> spoken.readings[0].sentences()
        ['sales rose seven percent', 'we have twelve shops']
    """
    language = None if language is None else language_code(language)
    rules = WrittenForms(language or "en")
    if isinstance(text, Corpus) or (isinstance(text, TextFiles) and text.normalize):
        return SpokenText(False, (join_corpora(list(corpus_blocks(text, jobs))),), rules)
    files, paths = text_files(text)
    parts = [_read_file(path, files, language, jobs) for path in paths]
    if not (found := {code for code, _ in parts if code}):
        return SpokenText(False, (join_corpora([corpus for _, corpus in parts]),), rules)
    if lacking := sorted(code for code in found if not has_rules(code)):
        log.warning(
            "there are no rules for reading numbers in the language %s, so numerals become <unk>; "
            "write them as words, or name another language with --language",
            some(lacking),
        )
    known: dict[str, dict[str, Readings]] = {code: {} for code in found}
    versions: list[tuple[Corpus, ...]] = []
    prose: dict[str, list[Corpus]] = {}
    for path, (code, corpus) in zip(paths, parts, strict=True):
        if code is None:
            versions.append((_respelled(corpus, str.lower),))
            continue
        new = (token for token in corpus.vocabulary if token not in known[code])
        known[code] |= {token: token_readings(token, code) for token in new}
        readings = [known[code][token] for token in corpus.vocabulary]
        if not len(corpus := without_silent_tokens(corpus, readings)):
            raise error_at(path, "the text has no words")
        versions.append(rotate_readings(corpus, readings))
        prose.setdefault(code, []).append(corpus)
    count = VERSIONS if any(len(part) > 1 for part in versions) else 1
    joined = (join_corpora([part[n % len(part)] for part in versions]) for n in range(count))
    main = max(prose, key=lambda code: sum(map(len, prose[code])))
    tokens = join_corpora(prose[main])
    written = learn_written_forms(tokens, [known[main][token] for token in tokens.vocabulary], main)
    return SpokenText(True, tuple(joined), written)
