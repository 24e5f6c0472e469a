"""An n-gram as G, the transducer that Kaldi's `arpa2fst` makes."""

from pathlib import Path

import numpy as np

from wfstlm.io.openfst import arc_sources, from_arcs, read_symbols, write_fst
from wfstlm.io.scratch import Scratch
from wfstlm.io.streams import StrPath
from wfstlm.ngram.columns import last_words
from wfstlm.runtime.errors import error_at, log, some
from wfstlm.text.vocabulary import Vocabulary, canonical
from wfstlm_kernels.core.jit import IntArray
from wfstlm_kernels.fst.flat_fst import FlatFst, ngram_acceptor
from wfstlm_kernels.ngram.backoff_lookup import Trie

BACKOFF = "#0"


def word_names(vocabulary: Vocabulary) -> list[str]:
    """Return G's symbols after epsilon. A word spelled as `<eps>` or `#0` gets a backslash."""
    return [*("\\" + word if word in ("<eps>", BACKOFF) else word for word in vocabulary), BACKOFF]


def word_symbols(vocabulary: Vocabulary) -> dict[str, int]:
    """Return the labels of G: word w is w + 1, and back-off comes last."""
    return {word: label for label, word in enumerate(["<eps>", *word_names(vocabulary)])}


def acceptor(trie: Trie, label: IntArray | None = None, backoff: int = 0) -> FlatFst:
    """Build G, whose back-off arcs read `#0` and write nothing. `</s>` is the final cost.

    The trie must not be quantised. `label` has the label of each word, and `backoff` that of `#0`.
    By default they are those of `word_symbols`.
    """
    if label is None:
        label = np.arange(1, trie.first_node[1] + 1, dtype=np.int32)
        backoff = len(label) + 1
    return FlatFst(*ngram_acceptor(trie, last_words(trie, Scratch()), label, backoff))


def write_acceptor(
    vocabulary: Vocabulary, trie: Trie, path: StrPath, words: StrPath | None = None
) -> None:
    """Write G with a symbol table of its own, or with the labels of the table in `words`."""
    if words is None:
        write_fst(path, acceptor(trie), word_symbols(vocabulary))
        return
    words = Path(words, "words.txt") if Path(words).is_dir() else words
    symbols = {canonical(word): label for word, label in read_symbols(words).items()}
    if BACKOFF not in symbols:
        raise error_at(words, f"has no {BACKOFF}, which labels the back-off arcs")
    if missing := [word for word in vocabulary.words[3:] if word not in symbols]:
        log.warning("%s lacks %d words, which are left out: %s", words, len(missing), some(missing))
    label = np.array([symbols.get(word, 0) for word in vocabulary], np.int32)
    g = acceptor(trie, label, symbols[BACKOFF])
    write_fst(path, from_arcs(g.start, [(arc_sources(g.first_arc), g.arcs)], g.final))
