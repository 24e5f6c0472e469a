"""Building a decoding graph."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wfstlm.graph.grammar import is_grammar, read_grammar
from wfstlm.graph.graph import Graph
from wfstlm.graph.graph_data import GraphData
from wfstlm.graph.hmm_exports import hmm_exports
from wfstlm.graph.hmm_graph import HmmBuilder
from wfstlm.graph.lexicon import Entries, Lexicon, read_lexicon
from wfstlm.graph.phone_lexicon import read_phone_lexicon
from wfstlm.graph.search_models import search_model
from wfstlm.graph.speller import learn_speller
from wfstlm.graph.static import compose_static
from wfstlm.graph.token_files import Tokens, model_name, read_tokens
from wfstlm.graph.token_models import token_notation
from wfstlm.graph.tokens import TokenSet
from wfstlm.graph.topology import ctc_topology, write_with_topology
from wfstlm.graph.transducer import lexicon_transducer, with_loop, without_disambiguation
from wfstlm.hmm.folders import model_folder, own_lexicon, read_model, with_settings
from wfstlm.io.atomic import write_lines
from wfstlm.io.openfst import from_arcs, make_arcs, without_arcs, write_fst, write_symbols
from wfstlm.io.streams import StrPath
from wfstlm.ngram.acceptor import acceptor, word_names
from wfstlm.ngram.files import as_ngram
from wfstlm.ngram.model import NgramModel, unigram_costs
from wfstlm.runtime.errors import error_at, log, require, some
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import FloatArray
from wfstlm_kernels.core.word_numbering import END, UNKNOWN
from wfstlm_kernels.fst.flat_fst import GAP, FlatFst

_SMALL_TOPOLOGY = 500  # T has an arc for each pair of tokens; above this it is written on request.


def build_graph(
    model: NgramModel | StrPath | Any,
    *,
    tokens: Tokens | None = None,
    hmm: StrPath | None = None,
    lexicon: StrPath | None = None,
    blank: str | int | None = None,
    static: bool = False,
    tlg: bool = False,
    closed_vocabulary: bool = False,
    words: StrPath | None = None,
    transition_scale: float | None = None,
    self_loop_scale: float | None = None,
    silence_probability: float | None = None,
    noise_probability: float | None = None,
    gap: str | None = None,
) -> Graph:
    """Build the graph for a CTC model's `tokens`, or for the Kaldi or Sphinx model in folder `hmm`.

    `model` is an n-gram, a pynini FST, or a file with either; `words` is an FST's symbol table.
    Words are spelled in the tokens unless `lexicon` gives their pronunciations; an HMM model's own
    lexicon is found by its name. G is composed on the fly unless `static`; a grammar always is
    static. With `tlg`, the saved folder also has the whole T o L o G for other decoders. The scales
    and probabilities are for HMM models, and default to what suits their kind. `blank` and `gap`
    name the blank and the token that parts words, where their names are unusual.
    """
    settings = {
        "transition_scale": transition_scale,
        "self_loop_scale": self_loop_scale,
        "silence_probability": silence_probability,
        "noise_probability": noise_probability,
    }
    require((tokens is None) != (hmm is None), "give either --tokens or --hmm")
    whole = None
    if not is_grammar(model):
        model, whole = search_model(model)
        require(whole is None or not (static or tlg), "only an n-gram makes a static graph")
    if tokens is not None:
        require(set(settings.values()) == {None}, "scales and probabilities are for --hmm")
        token_set = read_tokens(tokens, blank, atomic=lexicon is not None, gap=gap)
        speaker = Lexicon(token_set) if lexicon is None else read_lexicon(lexicon, token_set)
        language = _language(model, words, static or tlg)
        speaker = speaker.for_words(language.vocabulary)
        if not is_grammar(model) and (notation := token_notation(language.vocabulary, token_set)):
            contents = _token_contents(speaker, language, notation)
        else:
            contents = _ctc_contents(speaker, language, tlg)
        contents, name = replace(contents, adaptive=not is_grammar(model)), model_name(tokens)
        return Graph(
            replace(contents, closed_vocabulary=closed_vocabulary, acoustic_model=name, model=whole)
        )
    require(blank is None and not tlg, "--blank and --tlg are for --tokens")
    require(gap is None, "--gap is for --tokens")
    folder = model_folder(hmm or "")
    own = with_settings(read_model(folder), **settings)
    if own.settings.silence_probability and not own.silence:
        raise error_at(folder, "no phone is named SIL; name the silence in optional_silence.txt")
    builder = HmmBuilder(own, read_phone_lexicon(lexicon or own_lexicon(folder), own, folder))
    return Graph(replace(_hmm_contents(builder, _language(model, words, static)), model=whole))


class _Language(NamedTuple):
    vocabulary: Vocabulary
    word_cost: FloatArray
    lm: NgramModel | None  # to be composed on the fly
    g: FlatFst | None  # or else now


def _language(model: Any, words: StrPath | None, static: bool) -> _Language:
    if is_grammar(model):
        g, vocabulary, word_cost = read_grammar(model, words)
        return _Language(vocabulary, word_cost, None, g)
    require(words is None, "--words is for a grammar; an n-gram has its own words")
    lm = as_ngram(model)
    return _Language(
        lm.vocabulary, unigram_costs(lm), *((None, acceptor(lm)) if static else (lm, None))
    )


def _hmm_contents(builder: HmmBuilder, language: _Language) -> GraphData:
    (vocabulary, word_cost, lm, g), labels = language, len(language.vocabulary) + 1
    entries = builder.entries(_said(builder.lexicon, vocabulary), labels)
    missing = _check_coverage(builder.lexicon, vocabulary, entries)
    lexical = {"L.fst": builder.lexicon_fst(entries, labels)}
    whole = {"HCL.fst": (fst := builder.hcl(lexical["L.fst"]))}
    if g is not None:
        lexical["LG.fst"] = builder.lg(g, entries, labels)
        whole["HCLG.fst"] = fst = builder.expanded(lexical["LG.fst"], len(g.final))
    exports = hmm_exports(builder, vocabulary, lexical, whole)
    exports |= {"missing.txt": partial(write_lines, lines=missing)} if missing else {}
    exports |= {} if g is None else {"G.fst": partial(write_fst, fst=g)}
    return GraphData(
        builder.lexicon, vocabulary, fst, 0, word_cost, lm, hmm=builder.model, exports=exports
    )


def _token_contents(speaker: Lexicon, language: _Language, notation: str) -> GraphData:
    """For an n-gram over tokens, whose graph the decoder makes as it starts."""
    vocabulary, word_cost, lm, _ = language
    require(lm is not None, "an n-gram over tokens makes no static graph; omit --static and --tlg")
    log.info("the n-gram's words are the model's tokens; the decoder will join them into words")
    gaps = from_arcs(0, [(0, make_arcs(GAP + 1, 0, 0, 0))], np.zeros(1, np.float32))
    exports = {"tokens.txt": partial(write_symbols, names=speaker.tokens.names)}
    return GraphData(
        speaker, vocabulary, gaps, 1, word_cost, lm, token_notation=notation, exports=exports
    )


def _ctc_contents(speaker: Lexicon, language: _Language, tlg: bool) -> GraphData:
    (vocabulary, word_cost, lm, g), token_set = language, speaker.tokens
    units, unknown_branch = len(token_set.units), speaker.listed is None and token_set.has_gap
    # A spelled word ends at a gap, which a Chinese or Japanese model of characters never gives.
    unknown_branch &= not speaker.cjk or token_set.word_start is not None
    unknown_branch &= g is None or UNKNOWN + 1 in g.arcs["olabel"]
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
    speller = learn_speller(entries, units) if unknown_branch else None
    boundaries = 1 if g is None else len(g.final)
    return GraphData(speaker, vocabulary, fst, boundaries, word_cost, lm, speller, exports=exports)


def vocabulary_entries(lexicon: Lexicon, vocabulary: Vocabulary) -> Entries:
    """The entries of all words, with a warning about those that have none."""
    entries = lexicon.entries(_said(lexicon, vocabulary))
    _check_coverage(lexicon, vocabulary, entries)
    return entries


def _said(lexicon: Lexicon, vocabulary: Vocabulary) -> list[tuple[int, str]]:
    """The labels and words that may have a pronunciation."""
    numbered = list(enumerate(vocabulary, 1))
    listed_unknown = lexicon.listed is not None and vocabulary[UNKNOWN] in lexicon.listed
    return numbered[:listed_unknown] + numbered[END + 1 :]


def _check_coverage(lexicon: Lexicon, vocabulary: Vocabulary, entries: Entries) -> list[str]:
    """Warn of the words that have no entry, and return them."""
    covered = np.bincount(entries.label - 1, minlength=len(vocabulary))[END + 1 : len(vocabulary)]
    missing = [vocabulary[END + 1 + word] for word in np.flatnonzero(covered == 0).tolist()]
    fault = "be spelled with the tokens" if lexicon.listed is None else "be found in the lexicon"
    require(covered.any(), f"no word of the language model can {fault}: {some(missing)}")
    if missing:
        log.warning("%d words cannot %s, and are left out: %s", len(missing), fault, some(missing))
    return missing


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
