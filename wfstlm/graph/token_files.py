"""Reading token sets: `vocab.json`, `tokens.txt`, or a Hugging Face model."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from wfstlm.graph.tokens import BLANKS, TokenSet, find_blank
from wfstlm.io.errors import WfstlmError, error_at
from wfstlm.io.extras import hugging_face
from wfstlm.io.lines import json_of, read_json, text_blocks, tidy
from wfstlm.io.streams import StrPath, format_suffix, open_input

Tokens = StrPath | Sequence[str] | Mapping[str, int]
"""A file, a Hugging Face model's name or folder, or the tokens themselves."""


def model_name(tokens: Tokens) -> str | None:
    """The Hugging Face model that `tokens` names, if it names one."""
    if not isinstance(tokens, str | os.PathLike):
        return None
    if Path(tokens).is_dir():
        return str(Path(tokens).resolve())
    is_file = Path(tokens).exists() or format_suffix(tokens) in (".json", ".txt", ".vocab")
    return str(tokens) if not is_file and re.fullmatch(r"\w[\w.-]*/[\w.-]+", str(tokens)) else None


def read_tokens(
    tokens: Tokens, blank: str | int | None, atomic: bool, named_model: bool = False
) -> TokenSet:
    where = tokens if isinstance(tokens, str | os.PathLike) else "tokens"
    listed: Any
    if name := str(tokens) if named_model else model_name(tokens):
        listed, padding = _from_model(name)
        blank = padding if blank is None else blank
    else:
        listed = _from_file(tokens) if isinstance(tokens, str | os.PathLike) else tokens
    try:
        names = _in_order(listed)
        index = find_blank(names, blank)
    except WfstlmError as error:
        raise error_at(where, str(error)) from None
    return TokenSet((*names, "<blank>") if index == len(names) else names, index, atomic)


def _in_order(listed: Any) -> tuple[str, ...]:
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
    return tuple(map(tidy, listed))


def _from_file(path: StrPath) -> Any:
    with open_input(path) as source:
        start = re.sub(rb"[\0\s\xef\xbb\xbf\xfe\xff]", b"", source.head()[:200])
        if format_suffix(path) == ".json" or start.startswith((b'{"', b'["')):
            listed, added = json_of(source), Path(path).with_name("added_tokens.json")
            if isinstance(listed, dict) and Path(path).name == "vocab.json" and added.is_file():
                extra = read_json(added)
                return listed | extra if isinstance(extra, dict) else listed
            return listed
        lines = b"".join(block for _, block in text_blocks(source)).decode().split("\n")
    # A line with just a space is that token. DeepSpeech's alphabets have comments.
    rows = [
        (number, tidy(line).split() or [" "])
        for number, line in enumerate(lines, 1)
        if (line.strip() or line == " ") and not re.match(r"# +\D", line)
    ]
    if 2 * sum(len(row) == 2 and row[1].isdecimal() for _, row in rows[1:]) < len(rows):
        return [row[0] for _, row in rows]  # SentencePiece adds a score to each line.
    ids: dict[str, int] = {}
    for number, row in rows:
        if row == [" "]:
            continue
        name = row[0] if len(row) > 1 else " "
        if len(row) > 2 or not row[-1].isdecimal() or name in ids:
            raise error_at(path, "expected a new token and its id", number)
        if not re.fullmatch(r"#\d+", name):  # Disambiguation symbols have no column.
            ids[name] = int(row[-1])
    blanks = [name for name in ids if name.lower() in BLANKS]
    if ids.get("<eps>") == 0 and len(blanks) > 1:  # Nor has an epsilon beside the blank.
        return {name: index - 1 for name, index in ids.items() if index}
    return ids


def _from_model(name: str) -> tuple[list[str], int | None]:
    with hugging_face(name) as transformers:
        tokenizer = transformers.AutoTokenizer.from_pretrained(name)
        config = transformers.AutoConfig.from_pretrained(name)
        names = {index: token for token, index in tokenizer.get_vocab().items()}
        gap = getattr(tokenizer, "word_delimiter_token", None)
        listed = [names.get(index, f"<unused{index}>") for index in range(config.vocab_size)]
        if gap is not None and "|" not in listed:
            listed = ["|" if token == gap else token for token in listed]
        return listed, tokenizer.pad_token_id
