"""The stages of a Kaldi triphone system, at any size."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import wfstlm
from recipes.common import Stages
from recipes.kaldi import training
from recipes.kaldi.lang import FILLERS, sphinx_dictionary, write_lang
from recipes.kaldi.programs import folder_stage, read_table, write_lines

Speech = Mapping[Path, Sequence[str]]


@dataclass(frozen=True)
class Sizes:
    words: int = 20_000
    ngrams: int = 150_000
    big_ngrams: int = 4_000_000
    monophone_passes: int = 12
    monophone_gaussians: int = 600
    triphone_passes: int = 10
    leaves: int = 1500
    gaussians: int = 9000
    max_active: int = training.MAX_ACTIVE


@dataclass(frozen=True)
class System:
    """Where the parts of a system are."""

    root: Path

    lang = property(lambda self: self.root / "lang")
    lang_big = property(lambda self: self.root / "lang_big")
    lexicon = property(lambda self: self.root / "dict/lexicon.txt")
    arpa = property(lambda self: self.root / "lm/small.arpa")
    big_arpa = property(lambda self: self.root / "lm/big.arpa")
    tri = property(lambda self: self.root / "tri")
    model = property(lambda self: self.root / "tri/final.mdl")
    graph = property(lambda self: self.root / "tri/graph")
    lattices = property(lambda self: sorted(self.root.glob("tri/decode/lat.*.gz")))
    features = property(lambda self: self.root / "data/dev/feats.ark")
    script = property(lambda self: self.root / "data/dev/feats.scp")
    text = property(lambda self: self.root / "data/dev/text")


def read_speech(folder: Path) -> Speech:
    """The words of each recording in a folder."""
    return {folder / f"{key}.mp3": words for key, words in read_table(folder / "text").items()}


def _write_lexicon(folder: Path, train: Speech, text: Path, size: int) -> None:
    """The most frequent words of the text, and those of the training speech."""
    dictionary = sphinx_dictionary()
    counts = Counter(" ".join(wfstlm.read_corpus(text).sentences()).split())
    words = [word for word, _ in counts.most_common() if word in dictionary][:size]
    words += [word for line in train.values() for word in line if word in dictionary]
    entries = [(word, phones) for word in sorted(set(words)) for phones in dictionary[word]]
    write_lines(folder / "lexicon.txt", (" ".join([w, *p]) for w, p in [*FILLERS, *entries]))


def _write_arpa(path: Path, text: Path, words: Sequence[str], order: int, size: int) -> None:
    """An n-gram of at most `size` entries, with the unknown word named as in the lexicon."""
    vocabulary = wfstlm.Vocabulary(words)
    cutoffs = (0, 0, 0, 1)[:order]
    model = wfstlm.train_ngram(text, order=order, vocabulary=vocabulary, cutoffs=cutoffs, jobs=1)
    if sum(model.counts) > size:
        model = wfstlm.prune(model, size=size)
    temporary = path.with_suffix(".tmp.arpa")
    model.save(temporary)
    temporary.write_bytes(temporary.read_bytes().replace(b"<unk>", b"<UNK>"))
    temporary.replace(path)


def build_system(
    work: Path, train: Speech, dev: Speech, text: Path, big_text: Path, sizes: Sizes
) -> System:
    """Train monophones on `train` and triphones on both sets, then decode `dev`.

    G is a 3-gram of `text`, and the larger model a 4-gram of `big_text`.
    """
    stages, system = Stages(work), System(work.resolve())

    def folder(name: str, fill: object, *arguments: object) -> None:
        stages.run(name, folder_stage(fill, *arguments))

    folder("dict", _write_lexicon, train, text, sizes.words)
    lines = map(str.split, system.lexicon.read_text().splitlines())
    lexicon = [(word, tuple(phones)) for word, *phones in lines]
    words = sorted({word for word, _ in lexicon[len(FILLERS) :]})
    stages.run("lm/small.arpa", lambda path: _write_arpa(path, text, words, 3, sizes.ngrams))
    folder("lang", write_lang, lexicon, Path("lm/small.arpa"))
    folder("data/train", training.write_features, train, work / "data/train")
    folder("data/dev", training.write_features, dev, work / "data/dev")
    folder("mono", training.train_monophones, sizes.monophone_passes, sizes.monophone_gaussians)
    folder("tri", training.train_triphones, sizes.triphone_passes, sizes.leaves, sizes.gaussians)
    folder("tri/graph", training.make_graph)
    folder("tri/decode", training.decode, sizes.max_active)
    stages.run("lm/big.arpa", lambda path: _write_arpa(path, big_text, words, 4, sizes.big_ngrams))
    folder("lang_big", training.make_big_lang, system.big_arpa)
    return system
