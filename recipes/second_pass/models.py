"""Why each long-span model gains or does not, on company calls.

All models share the first pass's n-gram. A hypothesis's score gains the log of the model's
probability over the n-gram's, times a share of the LM weight that is chosen on dev. The memoizer is
mixed with the n-gram in equal parts. The history of a model that follows a document is the earlier
utterances. For a model that adapts it is the query, so the true one gives the answer away: that
figure is a bound. Content words are those outside the text's 200 most frequent.
"""

import difflib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import wfstlm
from recipes.common import Stages, arguments, markdown_table
from recipes.second_pass.run import gain

HYPOTHESES, FUNCTION_WORDS, SHARES = 30, 200, (0.25, 0.5, 1.0)
HEADER = [
    "model", "share", "WER %", "errors", "% removed", "interval", "p",
    "with the true history", "of content words", "CPU seconds to train",
]  # fmt: skip
Train = Callable[[wfstlm.Corpus, wfstlm.NgramModel, wfstlm.Corpus], wfstlm.LanguageModel]
MODELS: dict[str, Train] = {
    "cache": lambda text, ngram, valid: wfstlm.train_cache(text, base=ngram, valid=valid),
    "relevance": lambda text, ngram, _: wfstlm.train_relevance(text, ngram=ngram, jobs=1),
    "biasing": lambda text, ngram, _: wfstlm.train_biasing(text, ngram=ngram, jobs=1),
    "memoizer": lambda text, ngram, valid: wfstlm.Mixture(
        [wfstlm.train_memoizer(text, valid=valid), ngram], [0.5, 0.5]
    ),
    "LSA": lambda text, ngram, valid: wfstlm.train_lsa(text, ngram=ngram, valid=valid, jobs=1),
}


@dataclass(frozen=True)
class Call:
    """A call's first pass. `said` is its reference in spoken form, cut where the clips are."""

    references: Path
    lattices: list[wfstlm.Lattice]
    lists: list[list[wfstlm.Transcript]]
    said: list[list[str]]

    def texts(self, ratios: list[list[float]] | None = None, share: float = 0) -> dict[str, str]:
        """The best hypothesis of each clip, after adding a model's log ratios."""
        weight, best = share * self.lattices[0].weights.lm_weight, {}
        for at, found in enumerate(self.lists):
            scores = np.array([each.score for each in found])
            scores += weight * np.array(ratios[at]) if ratios else 0
            best[found[0].id] = found[scores.argmax()].text
        return best

    def errors(self, texts: dict[str, str]) -> int:
        return wfstlm.word_error_rate(self.references, texts, normalize="english").errors

    def content_errors(self, texts: dict[str, str], frequent: set[str]) -> int:
        """The content words of the reference that are lost or wrong."""
        scoring = wfstlm.score_transcripts(self.references, texts, normalize="english")
        steps = (step for each in scoring.alignments for step in each.steps)
        return sum(step.kind in "SD" and step.reference not in frequent for step in steps)

    def oracle(self, lattices: list[wfstlm.Lattice]) -> dict[str, str]:
        pairs = zip(lattices, self.said, strict=True)
        return {each.id: wfstlm.oracle_path(each, " ".join(words)).text for each, words in pairs}


def first_pass(graph: wfstlm.Graph, folder: Path, part: str) -> Call:
    lattices = wfstlm.decode_speech(graph, folder / f"{part}.npz", jobs=1)
    lists = [wfstlm.nbest(each, HYPOTHESES) for each in lattices]
    said = " ".join(spoken(folder / f"{part}.txt").sentences()).split()
    heard = [found[0].text.split() for found in lists]
    blocks = difflib.SequenceMatcher(
        None, [word for words in heard for word in words], said, autojunk=False
    ).get_matching_blocks()
    anchors = np.array([(0, 0), *((a + k, b + k) for a, b, n in blocks for k in (0, n))])
    ends = np.interp(np.cumsum([len(words) for words in heard]), *anchors.T).round().astype(int)
    cut = [said[start:end] for start, end in zip([0, *ends], ends, strict=False)]
    return Call(folder / f"{part}.txt", lattices, lists, cut)


def spoken(path: Path) -> wfstlm.Corpus:
    return wfstlm.read_spoken(path, language="en", jobs=1).readings[0]


def logprobs(model: wfstlm.LanguageModel, state: np.ndarray, texts: list[str]) -> np.ndarray:
    """Of each text as a sentence that follows `state`. A shared prefix is scored once."""
    rows = [tuple(model.vocabulary.encode([*text.split(), "</s>"]).tolist()) for text in texts]
    total, states, place = {(): 0.0}, state, {(): 0}
    for length in range(1, max(map(len, rows)) + 1):
        prefixes = list({row[:length] for row in rows if len(row) >= length})
        words = np.array([each[-1] for each in prefixes], np.int32)
        scores, states = model.step(states[[place[each[:-1]] for each in prefixes]], words)
        total |= {each: total[each[:-1]] + s for each, s in zip(prefixes, scores, strict=True)}
        place = {each: at for at, each in enumerate(prefixes)}
    return np.array([total[row] for row in rows])


def log_ratios(
    model: wfstlm.LanguageModel, ngram: wfstlm.NgramModel, call: Call, true: bool
) -> Iterator[list[float]]:
    state = model.start()
    for found, said in zip(call.lists, call.said, strict=True):
        texts = [each.text for each in found]
        if model.has_capability(wfstlm.Adaptable):
            adapted = wfstlm.adapt(model, [" ".join(said)] if true else texts[: model.query_size])
            own = logprobs(adapted, adapted.start(), texts)
        else:
            own = logprobs(model, state, texts)
            state = model.observe(state, said if true else texts[0].split())
        yield (own - logprobs(ngram, ngram.start(), texts)).tolist()


def main() -> None:
    parser = arguments(__doc__, "second_pass")
    parser.add_argument("--text", default="calls-1m", help="a text of the earnings folder")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    options = parser.parse_args()
    folder, stages = options.data / "earnings", Stages(options.work / options.text)
    text, valid = (spoken(folder / f"{name}.txt.gz") for name in (options.text, "calls-valid"))
    ngram = wfstlm.train_ngram(text, order=3, jobs=1)
    graph = wfstlm.build_graph(ngram, tokens=options.data / "ctc/vocab.json")
    dev, test = (first_pass(graph, folder, part) for part in ("dev", "test"))
    by_count = np.argsort(-np.bincount(text.ids))[:FUNCTION_WORDS]
    frequent, first = {text.vocabulary.words[at] for at in by_count}, test.texts()
    errors, content = test.errors(first), test.content_errors(first, frequent)

    def row(name: str, share: object, texts: dict[str, str], *rest: object) -> list[object]:
        removed = 100 * (1 - test.content_errors(texts, frequent) / content)
        true, seconds = rest or (None, None)
        figures = gain(test.references, first, texts, "english")
        return [name, share, *figures, true, f"{removed:.1f}", seconds]

    def scores(train: Train) -> dict:
        started = time.process_time()
        model = train(text, ngram, valid)
        seconds, runs = time.process_time() - started, {"dev": dev, "test": test, "true": test}
        found = {k: list(log_ratios(model, ngram, call, k == "true")) for k, call in runs.items()}
        return found | {"seconds": round(seconds)}

    lists = wfstlm.rescore_lattices(test.lattices, ngram, method="nbest", n=HYPOTHESES, jobs=1)
    table = [
        row("first pass", None, first),
        row("oracle of the lattices", None, test.oracle(test.lattices)),
        row(f"oracle of the {HYPOTHESES} best", None, test.oracle(lists)),
    ]
    for name in options.models:
        found = stages.value(name, partial(scores, MODELS[name]))
        share = min(SHARES, key=lambda share: dev.errors(dev.texts(found["dev"], share)))
        true = 100 * (1 - test.errors(test.texts(found["true"], share)) / errors)
        texts = test.texts(found["test"], share)
        table.append(row(name, share, texts, f"{true:.1f}", found["seconds"]))
    print(markdown_table(HEADER, table))


if __name__ == "__main__":
    main()
