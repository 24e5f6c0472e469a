"""The words of Kaldi's and OpenFst's models, whose files have numbers for them."""

import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from wfstlm.io.kaldi_objects import preview
from wfstlm.io.openfst import MAGIC, read_symbols, take_header
from wfstlm.io.scratch import Scratch
from wfstlm.io.streams import StrPath, open_input
from wfstlm.ngram.linking import Entries, link_entries, sort_entries
from wfstlm.ngram.model import NgramModel
from wfstlm.runtime.errors import WfstlmError, error_at, require
from wfstlm.text.vocabulary import SPECIAL, Vocabulary
from wfstlm_kernels.ngram.backoff_lookup import LOG_ZERO

G_FST, G_CARPA, WORDS = "G.fst", "G.carpa", "words.txt"
_HAS_SYMBOLS = 3  # The flags in OpenFst's header for the input and the output table.


def model_file(path: StrPath, names: Sequence[str] = (G_CARPA, G_FST)) -> StrPath:
    """Return `path`, or if that is a folder such as Kaldi's `lang`, the first of `names` in it.

    A folder with both usually has the rescoring model as `G.carpa`, and the old one as `G.fst`.
    """
    if path == "-" or not Path(path).is_dir():
        return path
    for name in names:
        if Path(path, name).is_file():
            return Path(path, name)
    raise error_at(path, f"is a folder, and has no {' or '.join(names)}")


def symbols_for(path: StrPath, words: StrPath | None) -> Path | None:
    """Return the table that `words` names, as a file or a folder, or else the one beside `path`."""
    if words is not None:
        return Path(words, WORDS) if Path(words).is_dir() else Path(words)
    beside = Path(path).parent / WORDS
    return beside if path != "-" and beside.is_file() else None


def table_for(path: StrPath, otherwise: StrPath | None) -> StrPath | None:
    """Return the table for a model's file: none if it holds one, that beside it, or `otherwise`."""
    if not Path(path := model_file(path)).is_file():
        return otherwise
    with open_input(path) as source, suppress(WfstlmError):  # Its reader reports any damage.
        if source.head().startswith(MAGIC) and take_header(preview(source)).flags & _HAS_SYMBOLS:
            return None
    return symbols_for(path, None) or otherwise


def words_by_label(path: StrPath, words: StrPath | None) -> dict[int, str]:
    """Read the table of `symbols_for`, which must exist."""
    if (table := symbols_for(path, words)) is None:
        raise error_at(path, f"has numbers for words; put its {WORDS} beside it, or give --words")
    return {label: word for word, label in read_symbols(table).items()}


def labelled_model(levels: list[Entries], names: Mapping[int, str], jobs: int | None) -> NgramModel:
    """Build a model from the n-grams of each order, whose rows hold labels. O(n-grams * order).

    The vocabulary is that of the unigrams. A special word that they lack gets the probability 0.
    """
    labels = np.unique(levels[0].rows)
    require(len(labels), "it has no unigrams")
    lacking = [label for label in labels.tolist() if label not in names]
    require(not lacking, f"label {min(lacking, default=0)} is not in its table of words")
    words = [names[label] for label in labels.tolist()]
    require(all(word.split() == [word] for word in words), "a symbol has a space in it")
    composed = [unicodedata.normalize("NFC", word) for word in words]
    words = composed if len(set(composed)) == len(words) else words
    vocabulary = Vocabulary(words)
    ids, numbered = vocabulary.encode(words), []
    for level in levels:
        place = np.searchsorted(labels[:-1], level.rows)
        require((labels[place] == level.rows).all(), "an n-gram has a word with no unigram")
        scores = (level.logprob, level.backoff)
        require(all((each < np.inf).all() for each in scores), "a score is not a number")
        numbered.append(Entries(ids[place], *(np.maximum(each, LOG_ZERO) for each in scores)))
    special = Entries.implied(np.arange(len(SPECIAL), dtype=np.int32)[:, None])
    special.logprob[:] = LOG_ZERO
    numbered[0] = Entries.join([numbered[0], special])
    while len(numbered) > 1 and not len(numbered[-1].rows) and not numbered[-2].backoff.any():
        numbered.pop()
    ordered = [sort_entries(level, len(vocabulary)) for level in numbered]
    return link_entries(vocabulary, ordered, Scratch(jobs=jobs))
