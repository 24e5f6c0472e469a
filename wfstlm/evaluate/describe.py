"""What a file holds, and whether a model sums to one."""

from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from wfstlm.graph import whisper_graph
from wfstlm.graph.graph import contents_of
from wfstlm.graph.graph_data import INDEX, GraphData
from wfstlm.graph.kaldi_graph import HCLG
from wfstlm.graph.whisper_graph import WhisperData
from wfstlm.io.container import Container, container_of, is_container
from wfstlm.io.openfst import MAGIC, read_header
from wfstlm.io.streams import Source, StrPath, open_input
from wfstlm.lattice.formats.detection import format_of, split_specifier
from wfstlm.lattice.formats.entries import Found
from wfstlm.lattice.formats.files import found_in_folder, lattices_in
from wfstlm.lattice.formats.folders import LIST, lattice_files
from wfstlm.lattice.formats.native import stored_lattices
from wfstlm.lattice.formats.word_tables import WordNames
from wfstlm.lattice.lattice import Lattice
from wfstlm.lm.capabilities import (
    OpenVocabulary,
    Storable,
    Unnormalized,
)
from wfstlm.lm.loading import load, names_hf
from wfstlm.lm.mixture import spells
from wfstlm.lm.protocol import LanguageModel
from wfstlm.lm.storage import (
    stored_model,
)
from wfstlm.ngram.carpa_reader import MAGIC as CARPA_MAGIC
from wfstlm.ngram.counts import NgramCounts, stored_counts
from wfstlm.ngram.files import ngram_of
from wfstlm.ngram.labels import G_CARPA, G_FST, model_file
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.tables import tables_of
from wfstlm.runtime.errors import error_at, log
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.ngram.smoothing import listed_mass

SUM_TOLERANCE = 1e-3  # ARPA files often have only four decimals.

_HISTORIES = 8
_BATCH = 4096


def describe(path: StrPath, *, check: bool = False) -> dict[str, Any]:
    """Tell what a file holds.

    Args:
        path: The file or folder of a model, counts, a graph, an FST or lattices, or Kaldi's `lang`.
        check: Whether to measure how far a model's probabilities sum from one: over every history
            of an n-gram, and over a few sampled ones for other models.

    Returns:
        The `kind` and the sizes, as JSON values. With `check` they include `sum_error`, the largest
        such difference, and `normalized`, which says whether it is within the tolerance.
    """
    model: LanguageModel | None = None
    fields: dict[str, Any]
    path = split_specifier(path)[1]
    if names_hf(path):
        model = load(path)
        fields = _of_model(model)
    elif _holds_lattices(Path(path)) and not _holds_lang(Path(path)):
        found = found_in_folder(path, WordNames(None, optional=True))
        fields = {"kind": "lattices", "format": "folder", **_of_lattices(found)}
    elif _holds_lang(Path(path)):
        with open_input(model_file(path)) as source:
            fields, model = _of_ngram_file(source)
    elif Path(path).is_dir():
        fields, model = _of_graph(graph := contents_of(path)), graph.lm
        fields |= {} if model is None else {"lm": _of_model(model)}
    else:
        with open_input(path) as source:
            if source.head().startswith(MAGIC):
                fields = {"kind": "fst", **read_header(source)}
            elif is_container(source):
                fields, model = _of_container(container_of(source))
            elif b"\\data\\" not in source.head() and (form := format_of(source)):
                found = lattices_in(source, WordNames(None, optional=True))
                fields = {"kind": "lattices", "format": str(form), **_of_lattices(found)}
            else:
                fields, model = _of_ngram_file(source)
    if check:
        if model is None:
            raise error_at(path, "holds no language model to check")
        if model.has_capability(Unnormalized):
            raise error_at(path, "a reranker has no probabilities to sum; leave out --check")
        if spells(model):
            raise error_at(path, "a model that spells any word has no list of words to sum over")
        fields["sum_error"] = sum_error(model)
        fields["normalized"] = bool(fields["sum_error"] <= SUM_TOLERANCE)
    return fields


def _holds_lang(path: Path) -> bool:
    """Whether this is a folder with Kaldi's G, such as `lang`, and no graph."""
    is_graph = (path / INDEX).exists() or (path / HCLG).exists()
    return not is_graph and any((path / name).is_file() for name in (G_CARPA, G_FST))


def _of_ngram_file(source: Source) -> tuple[dict[str, Any], NgramModel]:
    head = source.head()
    form = "carpa" if head.startswith(CARPA_MAGIC) else "fst" if head.startswith(MAGIC) else "arpa"
    model = ngram_of(source)
    return {**_of_model(model), "format": form}, model


def _of_graph(graph: GraphData | WhisperData) -> dict[str, Any]:
    fields = {"kind": "graph", "static": graph.lm is None}
    if isinstance(graph, WhisperData):
        return fields | {
            "open_vocabulary": True,
            "words": len(graph.vocabulary),
            "topology": "whisper",
            "acoustic_model": graph.acoustic_model,
            "language": graph.language,
        }
    return fields | {
        "open_vocabulary": bool(graph.token_notation)
        or (graph.speller is not None and not graph.closed_vocabulary),
        "words": len(graph.vocabulary),
        "tokens": graph.hmm.pdfs if graph.hmm else len(graph.lexicon.tokens.names),
        "topology": "hmm" if graph.hmm else "ctc",
        "states": len(graph.fst.final),
        "arcs": len(graph.fst.arcs),
    }


def _holds_lattices(path: Path) -> bool:
    if not path.is_dir() or (path / INDEX).exists() or (path / HCLG).exists():
        return False
    return any(each.suffix != ".fst" for each in lattice_files(path)) or (path / LIST).exists()


def _of_container(stored: Container) -> tuple[dict[str, Any], LanguageModel | None]:
    fields: dict[str, Any] = {"kind": stored.kind, "version": stored.version}
    if stored.kind == "lattices":
        return fields | _of_lattices(stored_lattices(stored)), None
    if stored.kind == "counts":
        return fields | _of_counts(stored_counts(stored)), None
    if stored.kind in ("graph", whisper_graph.FORMAT.kind):
        raise error_at(stored.path, f"name the graph's folder, not its {INDEX}")
    if stored.kind == "checkpoint":
        return fields | {"step": stored.field("step", int)}, None
    model = stored_model(stored)
    return fields | _of_model(model), model


def _of_counts(ngrams: NgramCounts) -> dict[str, Any]:
    sizes = {"order": ngrams.order, "ngrams": sum(ngrams.counts), "counts": list(ngrams.counts)}
    return {"words": len(ngrams.vocabulary), **sizes}


def _of_model(model: LanguageModel) -> dict[str, Any]:
    assert isinstance(model, Storable), "the model comes from a file"
    fields: dict[str, Any] = {"kind": model.file_kind}
    if not model.has_capability(OpenVocabulary):
        fields["words"] = len(model.vocabulary)
    return fields | {name: _plain(value) for name, value in model.description().items()}


def _plain(value: object) -> object:
    if isinstance(value, list):
        return list(map(_plain, value))
    return _of_model(value) if isinstance(value, LanguageModel) else value


def _of_lattices(lattices: Iterable[Found]) -> dict[str, Any]:
    """Bad ones are counted and named. The weights are those of the first."""
    counts = ("utterances", "states", "arcs", "incomplete", "bad")
    fields: dict[str, Any] = dict.fromkeys(counts, 0)
    for lattice in lattices:
        if not isinstance(lattice, Lattice):
            log.warning("%s", lattice)
            fields["bad"] += 1
            continue
        fields["utterances"] += 1
        fields["states"] += len(lattice.first_arc) - 1
        fields["arcs"] += len(lattice.arcs)
        fields["incomplete"] += not lattice.complete
        fields.setdefault("lm_weight", lattice.weights.lm_weight)
        fields.setdefault("word_bonus", lattice.weights.word_bonus)
    return fields


def sum_error(model: LanguageModel) -> float:
    if isinstance(model, NgramModel):
        return _ngram_sum_error(model)
    rng, state, sums = np.random.default_rng(0), model.start(), []
    words = np.arange(len(model.vocabulary), dtype=np.int32)
    for _ in range(_HISTORIES):
        batches = np.array_split(words, len(words) // _BATCH + 1)
        logprobs = [model.step(state.repeat(len(batch), axis=0), batch)[0] for batch in batches]
        sums.append(np.exp(np.concatenate(logprobs), dtype=float).sum())
        _, state = model.draw(state, rng)
    return float(np.abs(np.array(sums) - 1).max())


def _ngram_sum_error(model: NgramModel) -> float:
    """A context's total is what it lists, plus its back-off weight times what its suffix has left.

    Nothing follows `</s>`, and the unigram `<s>` is never predicted.
    """
    tables = tables_of(model)
    lower = tables[0].logprob.copy()
    lower[START] = -np.inf
    total, ended = np.exp(lower, dtype=float).sum(keepdims=True), np.arange(len(lower)) == END
    errors = [np.abs(total - 1).max()]
    for below, table in pairwise(tables):
        parent, suffix, contexts = table.links.parent, table.links.suffix, len(below.links)
        left = total[below.links.suffix] - listed_mass(parent, lower[suffix], contexts)
        total = listed_mass(parent, table.logprob, contexts) + np.exp(below.backoff) * left
        errors.append(np.abs(total - 1)[~ended].max(initial=0))
        lower, ended = table.logprob, ended[suffix] | ended[parent]
    return float(np.max(errors))
