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
from wfstlm.graph.whisper_graph import WhisperData, fused_ngram, ngram_language
from wfstlm.graph.whisper_models import is_whisper
from wfstlm.hmm.folders import bundled_lexicon, model_folder, read_model, with_settings
from wfstlm.io.atomic import write_lines
from wfstlm.io.openfst import from_arcs, make_arcs, without_arcs, write_fst, write_symbols
from wfstlm.io.streams import StrPath
from wfstlm.ngram.acceptor import acceptor, word_names
from wfstlm.ngram.files import as_ngram
from wfstlm.ngram.model import NgramModel, plain_trie, unigram_costs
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
    """Build a decoding graph for a CTC model, a Whisper model or an HMM model.

    Give exactly one of `tokens` and `hmm`. The scales and probabilities are for HMM models only,
    and default to what suits the kind of model.

    Args:
        model: The language model G: an n-gram, a pynini FST, or a file with either.
        tokens: A CTC model's tokens: a file, a Hugging Face model's name or folder, a list, or a
            mapping from tokens to their ids. Or a Whisper model's name or folder; its graph takes
            an n-gram, and none of the other arguments.
        hmm: The folder of a Kaldi or Sphinx model.
        lexicon: A file of pronunciations. Without it, words are spelled in the `tokens`, or an HMM
            model uses the lexicon that comes with it.
        blank: The name or index of the CTC blank, if its name is unusual.
        static: Compose G into the graph now, and not during the search. A graph of an FST is always
            static.
        tlg: Also save the whole T o L o G, for other decoders. This implies `static`.
        closed_vocabulary: Have a CTC search write only the words of `model`, and never spell new
            ones.
        words: The symbol table of an FST.
        transition_scale: The scale of the log-probabilities of choices between transitions.
        self_loop_scale: The scale of the log-probabilities of staying in a state or leaving it.
        silence_probability: The probability of a silence between two words.
        noise_probability: The probability of a noise between two words.
        gap: The name of the token that separates words, if that is unusual.

    Returns:
        The graph, in memory. `Graph.save` writes it to a folder.

    Examples:
        >>> import wfstlm
        >>> text = wfstlm.Corpus.from_sentences(["a cab", "a bac"])
        >>> lm = wfstlm.train_ngram(text, order=2)
        >>> graph = wfstlm.build_graph(lm, tokens=["<blank>", "|", "a", "b", "c"])
        >>> graph.blank, graph.static, "cab" in graph.vocabulary
        (0, False, True)
    """
    settings = {
        "transition_scale": transition_scale,
        "self_loop_scale": self_loop_scale,
        "silence_probability": silence_probability,
        "noise_probability": noise_probability,
    }
    require((tokens is None) != (hmm is None), "give either --tokens or --hmm")
    if tokens is not None and is_whisper(tokens):
        options = {
            "lexicon": lexicon, "blank": blank, "static": static, "tlg": tlg, "words": words,
            "closed_vocabulary": closed_vocabulary, "gap": gap,
        }  # fmt: skip
        return Graph(_whisper_data(model, tokens, options | settings))
    full_model = None
    if not is_grammar(model):
        model, full_model = search_model(model)
        require(full_model is None or not (static or tlg), "only an n-gram makes a static graph")
    if tokens is not None:
        require(set(settings.values()) == {None}, "scales and probabilities are for --hmm")
        token_set = read_tokens(tokens, blank, atomic=lexicon is not None, gap=gap)
        ctc_lexicon = Lexicon(token_set) if lexicon is None else read_lexicon(lexicon, token_set)
        language = _read_language(model, words, static or tlg)
        ctc_lexicon = ctc_lexicon.for_words(language.vocabulary)
        if not is_grammar(model) and (notation := token_notation(language.vocabulary, token_set)):
            data = _token_graph_data(ctc_lexicon, language, notation)
        else:
            data = _ctc_graph_data(ctc_lexicon, language, tlg)
        data, name = replace(data, adaptive=not is_grammar(model)), model_name(tokens)
        return Graph(
            replace(
                data, closed_vocabulary=closed_vocabulary, acoustic_model=name, model=full_model
            )
        )
    require(blank is None and not tlg, "--blank and --tlg are for --tokens")
    require(gap is None, "--gap is for --tokens")
    folder = model_folder(hmm or "")
    hmm_model = with_settings(read_model(folder), **settings)
    if hmm_model.settings.silence_probability and not hmm_model.silence:
        raise error_at(folder, "no phone is named SIL; name the silence in optional_silence.txt")
    builder = HmmBuilder(
        hmm_model, read_phone_lexicon(lexicon or bundled_lexicon(folder), hmm_model, folder)
    )
    return Graph(
        replace(_hmm_graph_data(builder, _read_language(model, words, static)), model=full_model)
    )


def _whisper_data(model: Any, tokens: Tokens, options: dict[str, Any]) -> WhisperData:
    """Hold an n-gram for Whisper, after refusing any of the `options` that is given."""
    for name, value in options.items():
        flag = name.replace("_", "-")
        require(value is None or value is False, f"--{flag} does not apply to a Whisper model")
    require(not is_grammar(model), "Whisper's search takes an n-gram, not a grammar")
    lm, acoustic_model = fused_ngram(model), model_name(tokens)
    assert acoustic_model is not None
    return WhisperData(lm, acoustic_model, ngram_language(lm))


class _LanguageInput(NamedTuple):
    """The language model of a graph. Exactly one of `lm` and `g` is set."""

    vocabulary: Vocabulary
    word_cost: FloatArray
    lm: NgramModel | None  # An n-gram that the search composes on the fly.
    g: FlatFst | None  # An acceptor that is composed while the graph is built.


def _read_language(model: Any, words: StrPath | None, static: bool) -> _LanguageInput:
    if is_grammar(model):
        g, vocabulary, word_cost = read_grammar(model, words)
        return _LanguageInput(vocabulary, word_cost, None, g)
    require(words is None, "--words is for a grammar; an n-gram has its own words")
    lm = as_ngram(model)
    return _LanguageInput(
        lm.vocabulary,
        unigram_costs(lm),
        *((None, acceptor(plain_trie(lm))) if static else (lm, None)),
    )


def _hmm_graph_data(builder: HmmBuilder, language: _LanguageInput) -> GraphData:
    """Build HCL, or HCLG if the language model is an acceptor."""
    (vocabulary, word_cost, lm, g), labels = language, len(language.vocabulary) + 1
    entries = builder.entries(_pronounceable(builder.lexicon, vocabulary), labels)
    missing = _check_coverage(builder.lexicon, vocabulary, entries)
    unit_fsts = {"L.fst": builder.lexicon_fst(entries, labels)}
    transition_fsts = {"HCL.fst": (fst := builder.hcl(unit_fsts["L.fst"]))}
    if g is not None:
        unit_fsts["LG.fst"] = builder.lg(g, entries, labels)
        transition_fsts["HCLG.fst"] = fst = builder.hclg(unit_fsts["LG.fst"], len(g.final))
    exports = hmm_exports(builder, vocabulary, unit_fsts, transition_fsts)
    exports |= {"missing.txt": partial(write_lines, lines=missing)} if missing else {}
    exports |= {} if g is None else {"G.fst": partial(write_fst, fst=g)}
    return GraphData(
        builder.lexicon, vocabulary, fst, 0, word_cost, lm, hmm=builder.model, exports=exports
    )


def _token_graph_data(lexicon: Lexicon, language: _LanguageInput, notation: str) -> GraphData:
    """Hold an n-gram over tokens. The decoder builds the graph for it when it starts."""
    vocabulary, word_cost, lm, _ = language
    require(lm is not None, "an n-gram over tokens makes no static graph; omit --static and --tlg")
    log.info("the n-gram's words are the model's tokens; the decoder will join them into words")
    gaps = from_arcs(0, [(0, make_arcs(GAP + 1, 0, 0, 0))], np.zeros(1, np.float32))
    exports = {"tokens.txt": partial(write_symbols, names=lexicon.tokens.names)}
    return GraphData(
        lexicon, vocabulary, gaps, 1, word_cost, lm, token_notation=notation, exports=exports
    )


def _ctc_graph_data(lexicon: Lexicon, language: _LanguageInput, tlg: bool) -> GraphData:
    """Build L, or LG if the language model is an acceptor, and the speller of new words."""
    (vocabulary, word_cost, lm, g), token_set = language, lexicon.tokens
    units, unknown_branch = len(token_set.units), lexicon.listed is None and token_set.has_gap
    # A spelled word ends at a gap, which a Chinese or Japanese model of characters never gives.
    unknown_branch &= not lexicon.cjk or token_set.word_start is not None
    unknown_branch &= g is None or UNKNOWN + 1 in g.arcs["olabel"]
    entries = vocabulary_entries(lexicon, vocabulary)
    transducer = lexicon_transducer(entries, units)
    exports = _lexicon_exports(token_set, vocabulary, transducer, tlg)
    if g is None:
        fst = without_disambiguation(transducer, units)
        fst = with_loop(fst, 0, UNKNOWN + 1) if unknown_branch else fst
    else:
        fst = compose_static(g, entries, len(vocabulary) + 1, unknown_branch)
        exports["G.fst"] = partial(write_fst, fst=g)
        exports["LG.fst"] = partial(_write_without_unknowns, fst, unknown_branch, None)
        if tlg:
            exports["TLG.fst"] = partial(_write_without_unknowns, fst, unknown_branch, token_set)
    speller = learn_speller(entries, units) if unknown_branch else None
    boundaries = 1 if g is None else len(g.final)
    return GraphData(lexicon, vocabulary, fst, boundaries, word_cost, lm, speller, exports=exports)


def vocabulary_entries(lexicon: Lexicon, vocabulary: Vocabulary) -> Entries:
    """Return the lexicon's entries for all words, and warn of the words that have none."""
    entries = lexicon.entries(_pronounceable(lexicon, vocabulary))
    _check_coverage(lexicon, vocabulary, entries)
    return entries


def _pronounceable(lexicon: Lexicon, vocabulary: Vocabulary) -> list[tuple[int, str]]:
    """Return the label and word of all but the special words. A lexicon may list `<unk>`."""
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
    """Return the writers of L, T and their symbol tables, by file name."""
    units = len(tokens.units)
    disambiguation = [f"#{k}" for k in range(max(transducer.arcs["ilabel"].max() - units, 1))]
    exports: dict[str, Callable[[Path], object]] = {
        "tokens.txt": partial(write_symbols, names=tokens.names),
        "units.txt": partial(write_symbols, names=[*tokens.units, *disambiguation]),
        "words.txt": partial(write_symbols, names=word_names(vocabulary)),
        "L.fst": partial(write_fst, fst=with_loop(transducer, units + 1, len(vocabulary) + 1)),
    }
    if tlg or len(tokens.names) <= _SMALL_TOPOLOGY:
        exports["T.fst"] = partial(write_fst, fst=ctc_topology(tokens))
    return exports


def _write_without_unknowns(
    lg: FlatFst, unknown_branch: bool, tokens: TokenSet | None, path: Path
) -> None:
    """Write LG, or with `tokens` TLG, without the `<unk>` arcs that only our search can spell."""
    if unknown_branch:
        lg = without_arcs(lg, lg.arcs["olabel"] == UNKNOWN + 1)
    if tokens is None:
        write_fst(path, lg)
    else:
        write_with_topology(path, ctc_topology(tokens), lg)
