"""Runs of the library on toy data, which compile the kernels with the types that real data gives.

`wfstlm.pipelines.compiling` starts each in a process of its own, as this module with its name.
"""

import logging
import os
import shutil
import sys
import tempfile
import threading
from contextlib import suppress
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

import wfstlm
from wfstlm.distill.soft_counts import Predictions, estimate_from_distributions
from wfstlm.models.lsa.refining import refined
from wfstlm.models.lsa.space import analyse
from wfstlm.models.recording.class_ngram import train_class_ngram
from wfstlm.runtime.errors import WfstlmError
from wfstlm.runtime.extras import has_torch
from wfstlm_kernels.acoustic.gaussian_mixtures import mixture_sums, relative_densities
from wfstlm_kernels.acoustic.noise_suppression import suppress_noise
from wfstlm_kernels.core import code_cache
from wfstlm_kernels.core.jit import FloatArray
from wfstlm_kernels.neural.int8_linear import apply_linear, pack_linear
from wfstlm_kernels.ngram import word_completion as piece_words
from wfstlm_kernels.search.lattice_records import RECORD, prune_records

_LETTERS = "ABCD"
_TOKENS = ["<pad>", "|", *_LETTERS]
_WORDS = [a + b + c for a in _LETTERS for b in _LETTERS for c in _LETTERS]
_SAID = {"u1": "ABC BAD CAB", "u2": "CAB ABC", "u3": "BAD BAD ABC"}


def _text(folder: Path, name: str = "text.txt", seed: int = 0) -> Path:
    """Write forty documents of ten sentences, with words by Zipf's law."""
    rng, weights = np.random.default_rng(seed), 1 / np.arange(1, len(_WORDS) + 1)
    documents = rng.choice(_WORDS, (40, 10, 6), p=weights / weights.sum())
    text = "\n\n".join("\n".join(map(" ".join, document)) for document in documents)
    (folder / name).write_text("\n".join([text, *_SAID.values(), ""]))
    return folder / name


def _scores(labels: list[int], columns: int) -> FloatArray:
    """Return noisy log-probabilities whose best columns are `labels`."""
    logits = np.random.default_rng(0).standard_normal((len(labels), columns))
    logits[np.arange(len(labels)), labels] += 5
    return (logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)).astype(np.float32)


def _reopened(graph: "wfstlm.Graph", path: Path) -> "wfstlm.Graph":
    graph.save(path)
    return wfstlm.load_graph(path)


def _search(graph: "wfstlm.Graph", scores: dict[str, FloatArray], folder: Path) -> None:
    """Decode in each way: as a stream, with lattices, and in groups."""
    decoder = wfstlm.Decoder(graph)
    for each in scores.values():
        stream = decoder.stream(lattice=True)
        stream.feed(each)
        stream.partial(stable=True)
        stream.finish(confidences=True)
    prune_records(np.zeros(0, RECORD), np.zeros(0, np.int32), 0.0)  # Only long recordings need it.
    for kind in (np.float16, np.float32):
        stored = {name: each.astype(kind) for name, each in scores.items()}
        np.savez(folder / "scores.npz", **stored)  # type: ignore[arg-type]
        lattices = wfstlm.decode_speech(decoder, folder / "scores.npz", jobs=1)
    wfstlm.write_lattices(folder / "first.lat", lattices)
    wfstlm.align(graph, folder / "scores.npz", _SAID, jobs=1)


def ctc(folder: Path) -> None:
    """Build graphs for CTC models, and search them."""
    lm, scores = wfstlm.train_ngram(_text(folder), jobs=1), {}
    for name, said in _SAID.items():
        labels = [label for unit in said.replace(" ", "|") for label in (_TOKENS.index(unit), 0)]
        scores[name] = _scores(labels * 4, len(_TOKENS))
    for static in (False, True):
        graph = wfstlm.build_graph(lm, tokens=_TOKENS, static=static, tlg=static)
        _search(_reopened(graph, folder / f"graph-{static}"), scores, folder)
    biasing = wfstlm.train_biasing(folder / "text.txt", search_share=0.5, jobs=1)
    wfstlm.decode_speech(wfstlm.build_graph(biasing, tokens=_TOKENS), folder / "scores.npz", jobs=1)


def _write_monophones(folder: Path) -> int:
    """Write a Kaldi model with one state for each phone, and return the number of its pdfs."""
    phones = ["SIL", *_LETTERS]
    numbers = range(1, len(phones) + 1)
    files = {
        "final.mdl": "<TransitionModel> <Topology> <TopologyEntry> "
        f"<ForPhones> {' '.join(map(str, numbers))} </ForPhones> "
        "<State> 0 <PdfClass> 0 <Transition> 0 0.5 <Transition> 1 0.5 </State> "
        "<State> 1 </State> </TopologyEntry> </Topology> "
        f"<Triples> {len(phones)} {' '.join(f'{n} 0 {n - 1}' for n in numbers)} </Triples> "
        f"<LogProbs> [ 0 {'-0.7 -0.7 ' * len(phones)}] </LogProbs> </TransitionModel>",
        "tree": f"ContextDependency 1 0 ToPdf TE 0 {len(phones) + 1} "
        f"( NULL {' '.join(f'CE {n - 1}' for n in numbers)} ) EndContextDependency",
        "phones.txt": "".join(f"{name} {n}\n" for n, name in enumerate(["<eps>", *phones])),
        "lexicon.txt": "".join(f"{word} {' '.join(word)}\n" for word in _WORDS),
    }
    folder.mkdir()
    for name, text in files.items():
        (folder / name).write_text(text)
    return len(phones)


def hmm(folder: Path) -> None:
    """Build graphs for HMM models, search them, and run the kernels that score audio."""
    suppress_noise(np.ones((1, 1)))
    logs, best, total = np.zeros((3, 1, 1), np.float32)
    mixture_sums(logs, np.arange(2, dtype=np.int32), best, total)
    relative_densities(logs, np.float32(1), best[0])
    lm, pdfs = wfstlm.train_ngram(_text(folder), jobs=1), _write_monophones(folder / "model")
    scores = {
        name: 10 * _scores([" ABCD".index(unit) for unit in said for _ in range(4)], pdfs)
        for name, said in _SAID.items()
    }
    for static in (False, True):
        graph = wfstlm.build_graph(lm, hmm=folder / "model", static=static)
        _search(_reopened(graph, folder / f"graph-{static}"), scores, folder)


def _lattices(folder: Path) -> list["wfstlm.Lattice"]:
    """Return lattices of four hypotheses each, the last of which is right."""
    rows = [
        f"{name}\t{rank + 1}\t{-rank / 10}\t{said} {last}".strip() + "\n"
        for name, said in _SAID.items()
        for rank, last in enumerate([*_WORDS[:3], ""])
    ]
    (folder / "nbest.tsv").write_text("".join(rows))
    return list(wfstlm.read_lattices(folder / "nbest.tsv"))


def lattices(folder: Path) -> None:
    """Run the formats and algorithms of lattices, rescoring, and the counting of errors."""
    lm, found = wfstlm.train_ngram(_text(folder), jobs=1), _lattices(folder)
    table = folder / "words.txt"
    table.write_text("".join(f"{word} {n}\n" for n, word in enumerate(["<eps>", *_WORDS])))
    for form in ("wfstlm", "kaldi", "kaldi-text", "kaldi-noncompact", "slf", "fst"):
        words = None if form in ("wfstlm", "slf") else table
        wfstlm.write_lattices(folder / form, found, format=form, words=words)
        list(wfstlm.read_lattices(folder / form, words=words))
    (folder / "lat.txt").write_text("u\n0 1 1 1,1,9999991_1\n0 1 2 2,1,9999991_1\n1\n\n")
    pruned = [wfstlm.prune_lattice(each, 0.0) for each in wfstlm.read_lattices(folder / "lat.txt")]
    wfstlm.write_lattices(folder / "lat.1.gz", pruned)
    wfstlm.nbest(wfstlm.determinize_lattice(wfstlm.prune_lattice(found[0], 5.0)), 2)
    wfstlm.best_path(found[0], confidences=True)
    wfstlm.mbr_path(found[0])
    wfstlm.oracle_path(found[0], _SAID["u1"])
    cache = wfstlm.train_cache(folder / "text.txt")
    for method in ("expand", "nbest", "iterative"):
        for model in (lm, cache):
            list(wfstlm.rescore_lattices(found, [model], method=method, jobs=1))
    wfstlm.tune_rescoring(found, [lm], _SAID, jobs=1)
    lm.save(folder / "G.fst")
    for old in (lm, folder / "G.fst"):
        wfstlm.rescore_lattices(folder / "kaldi", folder / "G.fst", first_pass_lm=old, jobs=1)
    wfstlm.train_reranker(found, _SAID, method="perceptron")
    hypotheses = dict.fromkeys(_SAID, "ABC CAB")
    wfstlm.word_error_rate(_SAID, hypotheses)
    wfstlm.score_transcripts(_SAID, hypotheses).confusions()
    (folder / "said.trn").write_text("{ ABC / BAD } CAB (u1)\n")
    wfstlm.score_transcripts(folder / "said.trn", {"u1": "ABC"}).confusions()
    wfstlm.error_coverage(lm, _SAID, hypotheses)


def _use(model: "wfstlm.LanguageModel", text: Path, folder: Path) -> None:
    """Store a model and open it, score with it and draw from it."""
    path = Path(tempfile.mkdtemp(dir=folder), "model.wlm")
    model.save(path)
    model = wfstlm.load(path)
    wfstlm.perplexity(model, text)
    wfstlm.perplexity(model, wfstlm.Corpus.from_sentences(_SAID.values()))
    model = wfstlm.adapt(model, list(_SAID.values()))
    states = model.step(model.start(2), model.vocabulary.encode(_WORDS[:2]))[1]
    model.probabilities(states)
    model.draw(states, np.random.default_rng(0))
    wfstlm.rescore_lattices(_lattices(folder), [model], jobs=1)


def ngrams(folder: Path) -> None:
    """Run counting, smoothing, the files of n-grams, pruning, mixing and the memoizer."""
    text, valid = _text(folder), _text(folder, "valid.txt", seed=1)
    lm = wfstlm.train_ngram(text, order=4, jobs=1)
    models = [
        wfstlm.train_ngram(valid, smoothing=smoothing, cutoffs=[0, 0, 1], memory=1 << 28, jobs=1)
        for smoothing in ("kneser-ney", "katz", "witten-bell")
    ]
    wfstlm.train_ngram(text, vocabulary=wfstlm.Vocabulary(_WORDS[:20]), jobs=1)
    lm.save(folder / "lm.fst")
    lm.save(folder / "lm.arpa")
    wfstlm.load(folder / "lm.arpa")
    # Other tools write their n-grams in another order.
    lines = (folder / "lm.arpa").read_text().splitlines(keepends=True)
    runs = groupby(lines, lambda line: "\t" in line)
    unsorted = [line for entries, run in runs for line in list(run)[:: -1 if entries else 1]]
    (folder / "unsorted.arpa").write_text("".join(unsorted))
    wfstlm.load(folder / "unsorted.arpa")
    wfstlm.prune(lm, size=sum(lm.counts) // 2, refit=True)
    wfstlm.backoff_hits(lm, valid)
    wfstlm.sample(lm, tokens=100, temperature=0.9, jobs=1)
    mixed = wfstlm.mix([lm, *models], tune=valid, static=True)
    for model in (mixed, wfstlm.quantize(lm, 8), wfstlm.quantize(lm, 16)):
        _use(model, valid, folder)
    memoizer = wfstlm.train_memoizer(text, valid=valid, sweeps=1)
    _use(memoizer, valid, folder)
    wfstlm.sample(memoizer, tokens=100, jobs=1)


def adapting(folder: Path) -> None:
    """Run the models that follow a document or adapt to an utterance."""
    text = _text(folder)
    for model in (
        wfstlm.train_cache(text),
        wfstlm.train_lsa(text, valid=text, rank=4, jobs=1),
        wfstlm.train_lsa(text, rank=4, smoothing="word", clusters=2, jobs=1),
        wfstlm.train_biasing(text, jobs=1),
        wfstlm.train_relevance(text, topics=2, iterations=2, jobs=1),
        wfstlm.train_plsa(text, topics=2, iterations=2, jobs=1),
        wfstlm.train_lda(text, topics=2, iterations=2, jobs=1),
        wfstlm.train_trigger(text, jobs=1),
    ):
        _use(model, text, folder)
    corpus = wfstlm.read_corpus(text)
    estimate = partial(wfstlm.train_ngram, vocabulary=corpus.vocabulary, jobs=1)
    refined(analyse(corpus, 4, 100, "log", 0), corpus, estimate, None, 0, 1)
    train_class_ngram(corpus, 1)


def _transformer_kernels() -> None:
    """Call the kernels that serve a transformer directly, since a model needs a download."""
    ones, ids = np.ones((1, 1), np.float32), np.full(1, 3, np.int32)
    apply_linear(pack_linear(ones, ones[0], ones[0], ones[0]), ones, ones.copy())
    completions = piece_words.Completions(np.arange(2), ids, ones[0])
    for kind in (np.uint16, np.uint32):
        draws, first = np.zeros((1, 1), kind), np.zeros(1, np.int64)
        likely = piece_words.draw_words(draws, first, ids, 0 * ids, ids, completions)
    predictions = Predictions(wfstlm.Vocabulary(_WORDS), ids.repeat(2), first + 1, likely)
    estimate_from_distributions(predictions, 2)


def _untrained_lstm(size: int = 8, layers: int = 2) -> "wfstlm.RnnModel":
    """Return a network with random weights, since a stored one runs without torch."""
    vocabulary, rng = wfstlm.Vocabulary(_WORDS), np.random.default_rng(0)
    words, gates = len(vocabulary), (layers, 4 * size)
    shapes = {"embedding": (words, size), "word_bias": (words,), "gate_bias": gates}
    shapes |= {"class_weight": (2, size), "class_bias": (2,)}
    shapes |= dict.fromkeys(("input", "recurrent"), (*gates, size))
    weights = {name: rng.random(shape, np.float32) for name, shape in shapes.items()}
    return wfstlm.RnnModel(vocabulary, np.arange(words, dtype=np.int32) % 2, weights, -5.0)


def teachers(folder: Path) -> None:
    """Run recurrent networks, transformers and distillation."""
    text = _text(folder)
    if has_torch():
        rnn = wfstlm.train_rnn(text, valid=text, hidden=8, layers=2, epochs=1, jobs=1)
    else:
        rnn = _untrained_lstm()
    _use(rnn, text, folder)
    for precision in ("float32", "int8"):
        wfstlm.sample(rnn, tokens=100, precision=precision, jobs=1)
        wfstlm.distill_ngram(rnn, tokens=1000, precision=precision, jobs=1)
    _transformer_kernels()


def whisper(folder: Path) -> None:
    """Run the search of an attention model, and the logits processor."""
    from wfstlm.pipelines.toy_attention import search_toy_model

    search_toy_model(wfstlm.train_ngram(_text(folder), jobs=1), folder)


RUNS = {run.__name__: run for run in (ctc, hmm, whisper, lattices, ngrams, adapting, teachers)}


def _end_with_input(folder: str, ending: threading.Lock) -> None:
    """End this process when standard input closes, as it does if the parent stops it or dies."""
    os.read(0, 1)
    ending.acquire()
    with suppress(OSError):  # Under another name, the run cannot add to it.
        folder = str(Path(folder).rename(f"{folder}-ended"))
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def main(name: str) -> None:
    """Do one run. If it fails, the last line on standard error says why."""
    logging.getLogger("wfstlm").setLevel(logging.ERROR)  # Toy data draws warnings.
    code_cache.log.setLevel(logging.WARNING)
    ending = threading.Lock()  # The thread that takes it removes the folder and ends the process.
    with tempfile.TemporaryDirectory(prefix="wfstlm-") as folder:
        tempfile.tempdir = folder
        threading.Thread(target=_end_with_input, args=[folder, ending], daemon=True).start()
        try:
            RUNS[name](Path(folder))
        except WfstlmError as error:
            sys.exit(str(error))
        finally:
            ending.acquire()  # A run that lost its folder fails, and must wait here in silence.
    if code_cache.storing_failed():
        sys.exit(1)


if __name__ == "__main__":
    main(sys.argv[1])
