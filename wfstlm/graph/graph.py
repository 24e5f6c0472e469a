"""The decoding graph and its folder."""

import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wfstlm.graph.lexicon import Lexicon, unit_array
from wfstlm.graph.speller import Speller
from wfstlm.graph.tokens import TokenSet
from wfstlm.io.atomic import check_folder, output_folder
from wfstlm.io.container import Container, Format, create, open_container, pack_strings
from wfstlm.io.errors import error_at
from wfstlm.io.streams import StrPath
from wfstlm.ngram.files import as_ngram
from wfstlm.ngram.model import NgramModel, stored_ngram
from wfstlm.text.protocol import nest
from wfstlm.text.vocabulary import Vocabulary, stored_vocabulary
from wfstlm_kernels.fst import ARC, FlatFst, is_searchable
from wfstlm_kernels.jit import FloatArray
from wfstlm_kernels.search import LETTERS

FORMAT = Format("graph", 1)
INDEX, LM = "graph.bin", "lm.wlm"
EXPORTS = ("tokens.txt", "units.txt", "words.txt", "T.fst", "L.fst", "G.fst", "LG.fst", "TLG.fst")


@dataclass(frozen=True, eq=False)
class Contents:
    """What a graph holds. With `lm`, `fst` is L; without it, LG."""

    lexicon: Lexicon
    vocabulary: Vocabulary
    fst: FlatFst
    boundaries: int  # The states below this number lie between words.
    word_cost: FloatArray  # by word, whatever its history
    lm: NgramModel | None
    speller: Speller | None
    closed_vocabulary: bool
    acoustic_model: str | None
    exports: Mapping[str, Callable[[Path], object]]  # what writes each file for other tools


class Graph:
    """All that decoding needs. Get one from `build_graph` or `load_graph`."""

    def __init__(self, contents: Contents, folder: Path | None = None) -> None:
        self._contents = contents
        self._folder = folder

    @property
    def vocabulary(self) -> Vocabulary:
        return self._contents.vocabulary

    @property
    def tokens(self) -> tuple[str, ...]:
        """The token of each column of the scores."""
        return self._contents.lexicon.tokens.names

    @property
    def blank(self) -> int:
        """The column of the blank."""
        return self._contents.lexicon.tokens.blank

    @property
    def static(self) -> bool:
        """Whether G is part of the graph, and not composed on the fly."""
        return self._contents.lm is None

    def save(self, path: StrPath) -> None:
        """Write the graph's folder."""
        contents = self._contents
        with output_folder(path, INDEX, (INDEX, LM, *EXPORTS)) as folder:
            _write_index(folder / INDEX, contents)
            if contents.lm is not None:
                contents.lm.save(folder / LM)
            for name, write in contents.exports.items():
                write(folder / name)

    def __reduce__(self) -> tuple[Any, ...]:
        """A stored graph travels as its path, so that processes share its mapped arrays."""
        return (load_graph, (self._folder,)) if self._folder else (Graph, (self._contents,))

    def __repr__(self) -> str:
        fst, kind = self._contents.fst, "static" if self.static else "on-the-fly"
        sizes = f"{len(self.vocabulary):,} words, {len(fst.final):,} states, {len(fst.arcs):,} arcs"
        return f"<Graph, {kind}, {sizes}>"


def check_graph_folder(path: StrPath) -> None:
    check_folder(path, INDEX)


def contents_of(graph: Graph | StrPath) -> Contents:
    return (graph if isinstance(graph, Graph) else load_graph(graph))._contents


def _write_index(path: Path, contents: Contents) -> None:
    fst, lexicon = contents.fst, contents.lexicon
    meta = {
        "topology": "ctc",
        "tokens": lexicon.tokens.names,
        "blank": lexicon.tokens.blank,
        "static": contents.lm is None,
        "start": fst.start,
        "boundaries": contents.boundaries,
        "closed_vocabulary": contents.closed_vocabulary,
        "acoustic_model": contents.acoustic_model,
    }
    with create(path, FORMAT, meta) as writer:
        words = pack_strings(contents.vocabulary.words)
        writer.add({"words": words, "word_cost": contents.word_cost})
        writer.add({"first_arc": fst.first_arc, "arcs": fst.arcs, "final": fst.final})
        if contents.speller is not None:
            writer.meta["speller"], arrays = nest(contents.speller.model, "speller/")
            writer.add({"known": contents.speller.known, **arrays})
        if lexicon.listed is not None:
            pairs = [(word, units) for word, each in lexicon.listed.items() for units in each]
            arrays = {
                "words": pack_strings([word for word, _ in pairs]),
                "lengths": np.array([len(units) for _, units in pairs], np.int32),
                "units": unit_array(units for _, units in pairs),
            }
            writer.add(arrays, "lexicon/")


def _stored_lexicon(stored: Container) -> Lexicon:
    names, blank = tuple(stored.field("tokens", list)), stored.field("blank", int)
    stored.check(all(type(name) is str for name in names) and 0 <= blank < len(names), "bad tokens")
    tokens = TokenSet(names, blank, atomic=stored.has("lexicon/words"))
    if not tokens.atomic:
        return Lexicon(tokens)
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
    return Lexicon(tokens, listed)


def load_graph(path: StrPath) -> Graph:
    """Open a graph's folder. Its arrays are mapped, not read into memory."""
    folder = Path(path)
    if not (folder / INDEX).is_file():
        cause = "not a graph; make one with 'wfstlm graph'" if folder.exists() else "no such folder"
        raise error_at(path, cause)
    stored = open_container(folder / INDEX, FORMAT)
    lexicon, vocabulary = _stored_lexicon(stored), stored_vocabulary(stored)
    units, static = len(lexicon.tokens.units), stored.field("static", bool)
    fst = FlatFst(
        stored.field("start", int),
        stored.array("first_arc", np.int32),
        stored.array("arcs", ARC),
        stored.array("final", np.float32),
    )
    stored.check(abs(fst.start) < 2**31 and is_searchable(fst, units, len(vocabulary)), "bad arcs")
    word_cost = stored.array("word_cost", np.float32)
    stored.check(len(word_cost) == len(vocabulary), "bad word costs")
    speller = None
    if stored.has("known"):
        model = stored_ngram(stored.part("speller/", stored.meta.get("speller")))
        stored.check(len(model.vocabulary) == units + LETTERS, "bad speller")
        speller = Speller(model, stored.array("known", np.uint64))
    folder = folder.resolve()
    contents = Contents(
        lexicon=lexicon,
        vocabulary=vocabulary,
        fst=fst,
        boundaries=stored.field("boundaries", int),
        word_cost=word_cost,
        lm=None if static else as_ngram(folder / LM),
        speller=speller,
        closed_vocabulary=stored.field("closed_vocabulary", bool),
        acoustic_model=stored.field("acoustic_model", (str, type(None))),
        exports={n: partial(shutil.copyfile, folder / n) for n in EXPORTS if (folder / n).exists()},
    )
    return Graph(contents, folder)
