"""What a decoding graph holds, and the file `graph.bin` that stores it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from wfstlm.graph.lexicon import Lexicon, unit_array
from wfstlm.graph.phone_lexicon import phone_tokens
from wfstlm.graph.search_models import search_model
from wfstlm.graph.speller import Speller
from wfstlm.graph.token_models import NOTATIONS
from wfstlm.graph.tokens import TokenSet
from wfstlm.hmm.model import HmmModel, stored_model
from wfstlm.io.container import Container, Format, create, pack_strings
from wfstlm.lm.protocol import LanguageModel
from wfstlm.lm.storage import nest
from wfstlm.ngram.model import NgramModel, stored_ngram
from wfstlm.text.vocabulary import Vocabulary, stored_vocabulary
from wfstlm_kernels.core.jit import FloatArray
from wfstlm_kernels.fst.compose_hcl import MARKS
from wfstlm_kernels.fst.flat_fst import ARC, FlatFst, has_epsilon_cycle, is_searchable
from wfstlm_kernels.search.ctc_search import LETTERS

FORMAT = Format("graph", 3)
INDEX, LM = "graph.bin", "lm.wlm"


@dataclass(frozen=True, eq=False)
class GraphData:
    """The internal form of a decoding graph.

    For a CTC model, `fst` is L if the search composes `lm` on the fly, and LG if `lm` is None. For
    an `hmm` it is HCL or HCLG in the same way.
    """

    lexicon: Lexicon
    vocabulary: Vocabulary
    fst: FlatFst
    boundaries: int  # The states below this number lie between words.
    word_cost: FloatArray  # The cost of each word without a history, for look-ahead.
    lm: NgramModel | None = None
    speller: Speller | None = None
    closed_vocabulary: bool = True
    acoustic_model: str | None = None
    hmm: HmmModel | None = None
    model: LanguageModel | None = None  # The full language model, if `lm` is only a part of it.
    adaptive: bool = False  # The decoder fits its defaults to the speech; older graphs lack this.
    token_notation: str | None = None  # Set if `lm` is over tokens; `fst` is then unused.
    exports: Mapping[str, Callable[[Path], object]] = field(default_factory=dict)
    """A function that writes each file for other tools, by the file's name."""


def write_index(path: Path, data: GraphData) -> None:
    """Write `graph.bin`, which holds all of a graph but its language model and its exports."""
    fst, lexicon = data.fst, data.lexicon
    meta = {
        "topology": "ctc" if data.hmm is None else "hmm",
        "tokens": lexicon.tokens.names,
        "blank": lexicon.tokens.blank,
        "static": data.lm is None,
        "start": fst.start,
        "boundaries": data.boundaries,
        "closed_vocabulary": data.closed_vocabulary,
        "acoustic_model": data.acoustic_model,
        "adaptive": data.adaptive,
        "legacy_tokens": lexicon.tokens.legacy,
        "cjk": lexicon.cjk,
        "turkic": lexicon.turkic,
        "token_notation": data.token_notation,
    }
    with create(path, FORMAT, meta) as writer:
        words = pack_strings(data.vocabulary.words)
        writer.add({"words": words, "word_cost": data.word_cost})
        writer.add({"first_arc": fst.first_arc, "arcs": fst.arcs, "final": fst.final})
        if data.speller is not None:
            writer.meta["speller"], arrays = nest(data.speller.model, "speller/")
            writer.add({"known": data.speller.known, **arrays})
        if lexicon.listed is not None:
            pairs = [(word, units) for word, each in lexicon.listed.items() for units in each]
            arrays = {
                "words": pack_strings([word for word, _ in pairs]),
                "lengths": np.array([len(units) for _, units in pairs], np.int32),
                "units": unit_array(units for _, units in pairs),
            }
            if lexicon.costs:
                arrays["costs"] = np.array([lexicon.costs.get(p, 0) for p in pairs], np.float32)
            writer.add(arrays, "lexicon/")
        if data.hmm is not None:
            hmm_meta, arrays = data.hmm.stored()
            writer.meta["hmm"] = {"kind": "hmm", "version": 1, "meta": hmm_meta}
            writer.add(arrays, "hmm/")


def _stored_lexicon(stored: Container) -> Lexicon:
    names, blank = tuple(stored.field("tokens", list)), stored.field("blank", int)
    stored.check(all(type(name) is str for name in names) and 0 <= blank < len(names), "bad tokens")
    legacy = stored.version < 3 or stored.field("legacy_tokens", bool)
    tokens = TokenSet(names, blank, stored.has("lexicon/words"), legacy)
    if not tokens.atomic:
        if legacy:
            return Lexicon(tokens)
        return Lexicon(tokens, cjk=stored.field("cjk", bool), turkic=stored.field("turkic", bool))
    words, units = stored.strings("lexicon/words"), stored.array("lexicon/units", np.int32)
    lengths = stored.array("lexicon/lengths", np.int32)
    sized = (
        len(lengths) == len(words) and lengths.min(initial=1) > 0 and lengths.sum() == len(units)
    )
    stored.check(sized and ((units >= 0) & (units < len(tokens.units))).all(), "bad lexicon")
    joined = units.tobytes().decode("utf-32-le", "surrogatepass")
    listed: dict[str, list[str]] = {}
    for word, length, stop in zip(words, lengths.tolist(), lengths.cumsum().tolist(), strict=True):
        listed.setdefault(word, []).append(joined[stop - length : stop])
    if not stored.has("lexicon/costs"):
        return Lexicon(tokens, listed)
    costs = stored.array("lexicon/costs", np.float32)
    stored.check(len(costs) == len(words) and np.isfinite(costs).all(), "bad lexicon")
    pairs = ((word, units) for word, each in listed.items() for units in each)
    return Lexicon(tokens, listed, dict(zip(pairs, costs.tolist(), strict=True)))


def read_index(stored: Container, folder: Path) -> GraphData:
    """Map a folder's `graph.bin`, `stored`, and its LM, and check all that the search relies on."""
    stored.expect(FORMAT)
    lexicon, vocabulary = _stored_lexicon(stored), stored_vocabulary(stored)
    units, static = len(lexicon.tokens.units), stored.field("static", bool)
    fst = FlatFst(
        stored.field("start", int),
        stored.array("first_arc", np.int32),
        stored.array("arcs", ARC),
        stored.array("final", np.float32),
    )
    hmm = stored_model(stored.part("hmm/", stored.meta["hmm"])) if "hmm" in stored.meta else None
    labels = units if hmm is None else MARKS * len(hmm.transitions.column) - 1
    stored.check(abs(fst.start) < 2**31 and is_searchable(fst, labels, len(vocabulary)), "bad arcs")
    if hmm is not None:
        emits = hmm.transitions.column[fst.arcs["ilabel"] // MARKS] >= 0
        stored.check(
            (emits | (fst.arcs["ilabel"] == 0)).all() and not has_epsilon_cycle(fst), "bad arcs"
        )
        stored.check(lexicon.tokens == phone_tokens(hmm), "bad phones")
    word_cost = stored.array("word_cost", np.float32)
    stored.check(len(word_cost) == len(vocabulary), "bad word costs")
    speller = None
    if stored.has("known"):
        model = stored_ngram(stored.part("speller/", stored.meta.get("speller")))
        stored.check(len(model.vocabulary) == units + LETTERS, "bad speller")
        speller = Speller(model, stored.array("known", np.uint64))
    notation = stored.meta.get("token_notation")
    stored.check(notation is None or (notation in NOTATIONS and not static), "bad notation")
    lm, full_model = (None, None) if static else search_model(folder / LM)
    return GraphData(
        lexicon=lexicon,
        vocabulary=vocabulary,
        fst=fst,
        boundaries=stored.field("boundaries", int),
        word_cost=word_cost,
        lm=lm,
        model=full_model,
        speller=speller,
        closed_vocabulary=stored.field("closed_vocabulary", bool),
        acoustic_model=stored.field("acoustic_model", (str, type(None))),
        hmm=hmm,
        adaptive="adaptive" in stored.meta and stored.field("adaptive", bool),
        token_notation=notation,
    )
