"""Reading token sets as toolkits publish them, from files or from a Hugging Face model."""

import os
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from wfstlm.graph.tokens import BLANKS, TokenSet, find_blank, names_gap
from wfstlm.io.lines import json_of, read_json, text_blocks, tidy
from wfstlm.io.streams import Source, StrPath, format_suffix, open_input
from wfstlm.runtime.errors import WfstlmError, error_at, require, some
from wfstlm.runtime.extras import audio_extra, hugging_face

Tokens = StrPath | Sequence[str] | Mapping[str, int]
"""A file, a Hugging Face model's name or folder, or the tokens themselves."""

MAX_TOKENS = 1_000_000
_FILES = (".json", ".txt", ".vocab", ".model")
_IN_FOLDER = ("tokens.txt", "tokenizer.json", "vocab.json", "bpe.model", "tokenizer.model")
_FAIRSEQ = ("<s>", "<pad>", "</s>", "<unk>")  # Its CTC models use the first as their blank.
_OVERWRITE = "#fairseq:overwrite"
# A SentencePiece model opens with a piece: field 1, in which are a string and then a float.
_SENTENCEPIECE = re.compile(rb"\n[\x08-\x7f]\n[\x01-\x7f].{1,127}?\x15.{4}[\n\x18]", re.DOTALL)


class _TokenSource(NamedTuple):
    """Tokens as a list or with their ids, and what their source says of them."""

    listed: Any
    blank: str | int | None = None
    gap: str | None = None
    language: str | None = None


def split_language(name: StrPath) -> tuple[str, str | None]:
    """Split a name such as `facebook/mms-1b-all:fra` into the model or file and its language."""
    match = re.fullmatch(r"(.{2,}):([A-Za-z][\w-]*)", name := os.fspath(name))
    return (match[1], match[2]) if match and not Path(name).exists() else (name, None)


def model_name(tokens: Tokens) -> str | None:
    """Return the Hugging Face model that `tokens` names, or None if it names none."""
    if not isinstance(tokens, str | os.PathLike):
        return None
    name, language = split_language(tokens)
    suffix = f":{language}" if language else ""
    if Path(name).is_dir():
        return None if _token_file(name) != name else f"{Path(name).resolve()}{suffix}"
    is_file = Path(name).exists() or format_suffix(name) in _FILES
    return name + suffix if not is_file and re.fullmatch(r"\w[\w.-]*/[\w.-]+", name) else None


def _token_file(name: str) -> str:
    """Return the file of tokens in a folder that holds no model, and otherwise `name` itself."""
    folder = Path(name)
    if not folder.is_dir() or any((folder / f"{k}config.json").exists() for k in ("", "adapter_")):
        return name
    return next((str(folder / file) for file in _IN_FOLDER if (folder / file).is_file()), name)


def read_tokens(
    tokens: Tokens,
    blank: str | int | None,
    atomic: bool,
    named_model: bool = False,
    gap: str | None = None,
) -> TokenSet:
    """Read a token set from any of its sources.

    `blank` and `gap` name those tokens, where their source does not. `atomic` is as in `TokenSet`.
    With `named_model`, `tokens` is taken for a Hugging Face model whatever it looks like.
    """
    where = tokens if isinstance(tokens, str | os.PathLike) else "tokens"
    if name := str(tokens) if named_model else model_name(tokens):
        found = _from_model(*split_language(name))
    elif isinstance(tokens, str | os.PathLike):
        path, language = split_language(tokens)
        found = _from_file(_token_file(path))
        found = found._replace(language=language or found.language)
    else:
        found = _TokenSource(tokens)
    try:
        names = _in_order(_of_language(found.listed, found.language))
        if isinstance(found.blank, str) and found.blank not in names:
            found = found._replace(blank=None)
        index = find_blank(names, found.blank if blank is None else blank)
        require(gap is None or gap in names, f"the gap {gap!r} is not among the tokens")
    except WfstlmError as error:
        raise error_at(where, str(error)) from None
    if (gap := gap or found.gap) is not None and not names_gap(gap):
        usual = "<space>" if "|" in names else "|"
        names = tuple(usual if each == gap else each for each in names)
    return TokenSet((*names, "<blank>") if index == len(names) else names, index, atomic)


def _of_language(listed: Any, language: str | None) -> Any:
    """Choose one language's tokens, if `listed` has a vocabulary for each, as MMS's file does."""
    if not (isinstance(listed, Mapping) and listed):
        return listed
    if not all(isinstance(each, Mapping) for each in listed.values()):
        return listed
    if language is None and len(listed) == 1:
        (language,) = listed
    require(
        language in listed,
        f"it has tokens for {some(sorted(listed))}; "
        f"choose a language by adding, say, ':{min(listed)}' to its name",
    )
    return listed[language]


def _in_order(listed: Any) -> tuple[str, ...]:
    """Check a list of tokens, or a mapping to their ids, and return them in the order of ids."""
    if isinstance(listed, Mapping):
        if not all(type(index) is int for index in listed.values()):
            raise WfstlmError('expected tokens and their ids, such as {"<pad>": 0, "A": 1}')
        if missing := set(range(len(listed))) - set(listed.values()):
            raise WfstlmError(f"token ids must run from 0 up, but no token has id {min(missing)}")
        listed = sorted(listed, key=listed.__getitem__)
    if not isinstance(listed, Sequence) or not all(isinstance(name, str) for name in listed):
        raise WfstlmError("expected a list of tokens, or tokens and their ids")
    if len(listed) < 2:
        raise WfstlmError("a token set needs a blank and at least one more token")
    require(len(listed) <= MAX_TOKENS, f"a token set holds at most {MAX_TOKENS:,} tokens")
    return tuple(map(tidy, listed))


def _from_file(path: StrPath) -> _TokenSource:
    with open_input(path) as source:
        if _SENTENCEPIECE.match(source.head()):
            return _TokenSource(_from_sentencepiece(source))
        start = re.sub(rb"[\0\s\xef\xbb\xbf\xfe\xff]", b"", source.head()[:200])
        if format_suffix(path) == ".json" or start.startswith((b'{"', b'["')):
            return _from_json(Path(path), json_of(source))
        lines = b"".join(block for _, block in text_blocks(source)).decode().split("\n")
    return _from_lines(path, lines)


def _from_sentencepiece(source: Source) -> list[str]:
    sentencepiece = audio_extra("sentencepiece")
    try:
        model = sentencepiece.SentencePieceProcessor(model_proto=bytes(source.read()))
        return [model.id_to_piece(index) for index in range(model.get_piece_size())]
    except (RuntimeError, ValueError):
        raise error_at(source.path, "not a whole SentencePiece model") from None


def _beside(path: Path, name: str) -> dict[str, Any]:
    """Read the tokenizer's file `name`, if `path` is a tokenizer's file and `name` is beside it."""
    other = path.with_name(name)
    is_there = path.name in ("vocab.json", "tokenizer.json") and other.is_file()
    return found if is_there and isinstance(found := read_json(other), dict) else {}


def _from_json(path: Path, listed: Any) -> _TokenSource:
    match listed:
        case {"model": {"vocab": dict() | list()}}:
            listed = _from_tokenizer(path, listed)
        case {"labels": list(labels)}:  # This is pyctcdecode's alphabet.json.
            listed = labels
        case dict() if all(type(index) is int for index in listed.values()):
            listed |= _beside(path, "added_tokens.json")
    config = _beside(path, "tokenizer_config.json")
    gap, language = config.get("word_delimiter_token"), config.get("target_lang")
    gap = gap.get("content") if isinstance(gap, dict) else gap
    return _TokenSource(listed, None, *(x if isinstance(x, str) else None for x in (gap, language)))


def _from_tokenizer(path: Path, tokenizer: dict[str, Any]) -> dict[str, int]:
    """The tokens of a `tokenizer.json`. A unigram model lists its pieces with their scores."""
    try:
        ids = tokenizer["model"]["vocab"]
        if isinstance(ids, list):
            ids = {piece: index for index, (piece, _) in enumerate(ids)}
        return ids | {each["content"]: each["id"] for each in tokenizer.get("added_tokens") or ()}
    except (KeyError, TypeError, ValueError):
        raise error_at(path, "the tokenizer's vocabulary is malformed") from None


def _is_fairseq(rows: list[list[str]]) -> bool:
    """Whether the rows are fairseq's tokens and counts, and not tokens and ids.

    Ids start at 0 or 1, and none comes twice.
    """
    if not all(len(row) == 2 and row[1].isdecimal() and len(row[1]) < 20 for row in rows):
        return False
    counts = [int(row[1]) for row in rows if not row[0].startswith("madeupword")]
    if len(counts) < 2 or any(row[0].lower() in BLANKS for row in rows):
        return False
    repeats = len(set(counts)) < len(counts) - 1 or len(set(counts)) == 1
    falls = all(before >= after for before, after in pairwise(counts))
    return repeats or (falls and counts[0] >= len(counts)) or max(counts) > 10 * len(counts)


def _from_lines(path: StrPath, lines: list[str]) -> _TokenSource:
    # A line with just a space is that token. DeepSpeech's alphabets have comments.
    rows = [
        (number, tidy(line).replace(_OVERWRITE, "").split() or [" "])
        for number, line in enumerate(lines, 1)
        if (line.strip() or line == " ") and not re.match(r"# +\D", line)
    ]
    if 2 * sum(len(row) == 2 and row[1].isdecimal() for _, row in rows[1:]) < len(rows):
        return _TokenSource([row[0] for _, row in rows])  # SentencePiece adds a score to each line.
    rows = [(number, row) for number, row in rows if row != [" "]]
    if _is_fairseq([row for _, row in rows]):
        names = (re.sub(r"^(madeupword\d+)$", r"<\1>", row[0]) for _, row in rows)
        return _TokenSource([*_FAIRSEQ, *names], 0)
    ids: dict[str, int] = {}
    for number, row in rows:
        name = row[0] if len(row) > 1 else " "
        if len(row) > 2 or not row[-1].isdecimal() or name in ids:
            raise error_at(path, "expected a new token and its id", number)
        if not re.fullmatch(r"#\d+", name):  # Disambiguation symbols have no column.
            ids[name] = int(row[-1])
    blanks = [name for name in ids if name.lower() in BLANKS]
    if ids.get("<eps>") == 0 and len(blanks) > 1:  # An epsilon that is not the blank has no column.
        return _TokenSource({name: index - 1 for name, index in ids.items() if index})
    return _TokenSource(ids)


def load_tokenizer(transformers: Any, name: str, language: str | None) -> Any:
    """A model's tokenizer. If it has several languages, its `target_lang` is the one in use."""
    tokenizer = transformers.AutoTokenizer.from_pretrained(name)
    nested = getattr(tokenizer, "vocab", None) if hasattr(tokenizer, "set_target_lang") else None
    if nested and all(isinstance(each, Mapping) for each in nested.values()):
        language = language or tokenizer.target_lang
        try:
            _of_language(nested, language)
        except WfstlmError as error:
            raise error_at(name, str(error)) from None
        tokenizer.set_target_lang(language or next(iter(nested)))
    elif language is not None:
        raise error_at(name, f"it has only one set of tokens; remove ':{language}'")
    return tokenizer


def _from_model(name: str, language: str | None) -> _TokenSource:
    with hugging_face(name) as transformers:
        tokenizer = load_tokenizer(transformers, name, language)
        gap = getattr(tokenizer, "word_delimiter_token", None)
        gap = None if gap is None else str(gap)
        if language := getattr(tokenizer, "target_lang", None):
            # Each language's adapter has a head of its own size.
            return _TokenSource(tokenizer.vocab[language], str(tokenizer.pad_token), gap)
        names = {index: token for token, index in tokenizer.get_vocab().items()}
        is_adapter = Path(name).is_dir() and not Path(name, "config.json").exists()
        size = (
            len(names) if is_adapter else transformers.AutoConfig.from_pretrained(name).vocab_size
        )
        listed = [names.get(index, f"<unused{index}>") for index in range(size)]
        return _TokenSource(listed, tokenizer.pad_token_id, gap)
