"""Building a decoding graph."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wfstlm.graph.grammar import is_grammar, read_grammar
from wfstlm.graph.graph import Contents, Graph
from wfstlm.graph.lexicon import Entries, Lexicon, read_lexicon
from wfstlm.graph.speller import learn_speller
from wfstlm.graph.static import compose_static
from wfstlm.graph.token_files import Tokens, model_name, read_tokens
from wfstlm.graph.tokens import TokenSet
from wfstlm.graph.topology import ctc_topology, write_with_topology
from wfstlm.graph.transducer import lexicon_transducer, with_loop, without_disambiguation
from wfstlm.io.errors import log, require, some
from wfstlm.io.openfst import without_arcs, write_fst, write_symbols
from wfstlm.io.streams import StrPath
from wfstlm.ngram.acceptor import acceptor, word_names
from wfstlm.ngram.files import as_ngram
from wfstlm.ngram.model import NgramModel, unigram_costs
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.fst import FlatFst
from wfstlm_kernels.words import END, UNKNOWN

_SMALL_TOPOLOGY = 500  # T has an arc for each pair of tokens; above this it is written on request.


def build_graph(
    model: NgramModel | StrPath | Any,
    *,
    tokens: Tokens,
    lexicon: StrPath | None = None,
    blank: str | int | None = None,
    static: bool = False,
    tlg: bool = False,
    closed_vocabulary: bool = False,
    words: StrPath | None = None,
) -> Graph:
    """Build the graph that decodes a CTC model's scores with an n-gram or a grammar.

    `model` is an n-gram, a pynini FST, or a file with either; `words` is an FST's symbol table.
    Words are spelled in the tokens unless `lexicon` gives their pronunciations. G is composed on
    the fly unless `static`; a grammar always is static. With `tlg`, the saved folder also has the
    whole T o L o G for other decoders.
    """
    token_set = read_tokens(tokens, blank, atomic=lexicon is not None)
    speaker = Lexicon(token_set) if lexicon is None else read_lexicon(lexicon, token_set)
    units = len(token_set.units)
    unknown_branch = lexicon is None and token_set.has_gap
    lm = g = None
    if is_grammar(model):
        g, vocabulary, word_cost = read_grammar(model, words)
        unknown_branch &= UNKNOWN + 1 in g.arcs["olabel"]
    else:
        require(words is None, "--words is for a grammar; an n-gram has its own words")
        lm = as_ngram(model)
        vocabulary, word_cost = lm.vocabulary, unigram_costs(lm)
        g = acceptor(lm) if static or tlg else None
    entries = vocabulary_entries(speaker, vocabulary)
    transducer = lexicon_transducer(entries, units)
    exports = _lexicon_exports(token_set, vocabulary, transducer, tlg)
    if g is None:
        fst = without_disambiguation(transducer, units)
        fst = with_loop(fst, 0, UNKNOWN + 1) if unknown_branch else fst
    else:
        fst = compose_static(g, entries, len(vocabulary) + 1, unknown_branch)
        exports["G.fst"] = partial(write_fst, fst=g)
        exports["LG.fst"] = partial(_write_closed, fst, unknown_branch, None)
        if tlg:
            exports["TLG.fst"] = partial(_write_closed, fst, unknown_branch, token_set)
    contents = Contents(
        lexicon=speaker,
        vocabulary=vocabulary,
        fst=fst,
        boundaries=1 if g is None else len(g.final),
        word_cost=word_cost,
        lm=lm if g is None else None,
        speller=learn_speller(entries, units) if unknown_branch else None,
        closed_vocabulary=closed_vocabulary,
        acoustic_model=model_name(tokens),
        exports=exports,
    )
    return Graph(contents)


def vocabulary_entries(lexicon: Lexicon, vocabulary: Vocabulary) -> Entries:
    """The entries of all words, with a warning about those that have none."""
    numbered = list(enumerate(vocabulary, 1))
    listed_unknown = lexicon.listed is not None and vocabulary[UNKNOWN] in lexicon.listed
    entries = lexicon.entries(numbered[:listed_unknown] + numbered[END + 1 :])
    covered = np.bincount(entries.label - 1, minlength=len(vocabulary))[END + 1 :]
    missing = [vocabulary[END + 1 + word] for word in np.flatnonzero(covered == 0).tolist()]
    fault = "be spelled with the tokens" if lexicon.listed is None else "be found in the lexicon"
    require(covered.any(), f"no word of the language model can {fault}: {some(missing)}")
    if missing:
        log.warning("%d words cannot %s, and are left out: %s", len(missing), fault, some(missing))
    return entries


def _lexicon_exports(
    tokens: TokenSet, vocabulary: Vocabulary, transducer: FlatFst, tlg: bool
) -> dict[str, Callable[[Path], object]]:
    units = len(tokens.units)
    marks = [f"#{k}" for k in range(max(transducer.arcs["ilabel"].max() - units, 1))]
    exports: dict[str, Callable[[Path], object]] = {
        "tokens.txt": partial(write_symbols, names=tokens.names),
        "units.txt": partial(write_symbols, names=[*tokens.units, *marks]),
        "words.txt": partial(write_symbols, names=word_names(vocabulary)),
        "L.fst": partial(write_fst, fst=with_loop(transducer, units + 1, len(vocabulary) + 1)),
    }
    if tlg or len(tokens.names) <= _SMALL_TOPOLOGY:
        exports["T.fst"] = partial(write_fst, fst=ctc_topology(tokens))
    return exports


def _write_closed(lg: FlatFst, unknown_branch: bool, tokens: TokenSet | None, path: Path) -> None:
    """Write LG, or with `tokens` TLG, without the `<unk>` arcs that only our search can spell."""
    if unknown_branch:
        lg = without_arcs(lg, lg.arcs["olabel"] == UNKNOWN + 1)
    if tokens is None:
        write_fst(path, lg)
    else:
        write_with_topology(path, ctc_topology(tokens), lg)
