"""Perplexity of calls-valid by LSA and by biasing, against the 3-gram that both are built on.

All text is in spoken form, and unknown words are left out. Settings are chosen on the first half of
the calls of calls-valid, and the second half is only scored.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

import wfstlm
from recipes.common import markdown_table, measure, wfstlm_command
from recipes.librispeech.models import Books

ERROR_RATE, TUNED_ON, SCORED = 0.12, 100, 400
SHARES, SCALES = (0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9), (10.0, 30.0, 100.0, 300.0)

Call = list[str]
Query = Callable[[Call, int], list[str]]


def spoken(books: Books, name: str) -> Path:
    def write(path: Path) -> None:
        raw = books.data / f"earnings/{name}.txt.gz"
        measure(wfstlm_command("normalize", raw, "--spoken", "-o", path))

    return books.stages.run(f"{name}.spoken.txt", write)


def trained(books: Books, kind: str, train: Callable) -> wfstlm.LanguageModel:
    def make() -> wfstlm.LanguageModel:
        return train(spoken(books, "calls-7m"), jobs=books.jobs)

    return wfstlm.load(books.stage(f"calls-{kind}.model", make))


def halves(books: Books) -> tuple[list[Call], list[Call]]:
    texts = spoken(books, "calls-valid").read_text().strip().split("\n\n")
    calls = [text.splitlines() for text in texts]
    return calls[: len(calls) // 2], calls[len(calls) // 2 :]


def lsa(books: Books) -> str:
    """The history is the call's earlier words. The rates and sharpness fit the first half."""
    first, second = (
        wfstlm.Corpus.from_sentences(["\n".join([*call, ""]) for call in calls])
        for calls in halves(books)
    )
    ngram, rows = trained(books, "biasing", wfstlm.train_biasing).ngram, []
    before = wfstlm.perplexity(ngram, second).perplexity_known
    for name, refine in {"svd": False, "refined": True}.items():
        train = partial(wfstlm.train_lsa, ngram=ngram, valid=first, refine=refine)
        after = wfstlm.perplexity(trained(books, f"lsa-{name}", train), second).perplexity_known
        rows.append([name, before, after, 100 * (1 - after / before)])
    return markdown_table(["vectors", "3-gram", "with LSA", "% lower"], rows)


def misheard(ngram: wfstlm.NgramModel, common: list[str], call: Call, index: int) -> list[str]:
    """The sentence with about `ERROR_RATE` errors, which replace words by ones from `common`.

    A word is lost in proportion to its cost in the n-gram, since a recogniser too loses the words
    that it does not expect. Those are the words that biasing could gain most on.
    """
    words, rng = call[index].split(), np.random.default_rng([len(call), index])
    costs = -ngram.score(wfstlm.Corpus.from_sentences([call[index]]))[:-1]
    lost = rng.random(len(words)) < ERROR_RATE * costs / costs.mean()
    return [" ".join(np.where(lost, rng.choice(common, len(words)), words))]


def sample(calls: list[Call], query: Query, size: int) -> list[tuple[list[str], str]]:
    """Evenly spaced sentences, each after its query."""
    places = [(call, index) for call in calls for index in range(len(call))]
    chosen = [places[k * len(places) // size] for k in range(size)]
    return [(query(call, index), call[index]) for call, index in chosen]


def probabilities(models: list, queries: list[tuple[list[str], str]]) -> np.ndarray:
    """Models x known tokens. Each model is adapted to each sentence's query."""
    columns = []
    for query, sentence in queries:
        text = wfstlm.Corpus.from_sentences([sentence])
        known = [*(word in models[0].vocabulary for word in sentence.split()), True]
        columns.append([wfstlm.adapt(model, query).score(text)[known] for model in models])
    return np.exp(np.concatenate(columns, axis=1), dtype=np.float64)


def best_settings(model: wfstlm.LanguageModel, queries: list) -> dict[str, float]:
    unmixed = [model.with_settings({"share": 1.0, "scale": scale}) for scale in SCALES]
    plain, *biased = probabilities([model.ngram, *unmixed], queries)
    likelihoods = {
        (share, scale): np.log((1 - share) * plain + share * own).sum()
        for share, (scale, own) in product(SHARES, zip(SCALES, biased, strict=True))
    }
    return dict(zip(("share", "scale"), max(likelihoods, key=likelihoods.get), strict=True))


def biasing(books: Books) -> str:
    """calls-valid has no audio, so there is no first pass. Only the last query holds no answer."""
    model, (first, second) = trained(books, "biasing", wfstlm.train_biasing), halves(books)
    common = [word for call in first for sentence in call for word in sentence.split()]
    queries = {
        "the sentence itself": lambda call, index: [call[index]],
        "the sentence with errors": partial(misheard, model.ngram, np.array(common)),
        "the 10 sentences before it": lambda call, index: call[max(index - 10, 0) : index],
    }
    rows = []
    for name, query in queries.items():
        settings = best_settings(model, sample(first, query, TUNED_ON))
        scored = sample(second, query, SCORED)
        found = probabilities([model.ngram, model, model.with_settings(settings)], scored)
        before, usual, tuned = np.exp(-np.log(found).mean(axis=1)).tolist()
        said, heard = (
            {str(k): text for k, text in enumerate(side)}
            for side in ([s for _, s in scored], [" ".join(q) for q, _ in scored])
        )
        wer = None if "before" in name else wfstlm.word_error_rate(said, heard).wer
        falls = [100 * (1 - after / before) for after in (usual, tuned)]
        rows.append([name, wer, before, usual, falls[0], tuned, falls[1], *settings.values()])
    header = [
        "query",
        "its WER %",
        "3-gram",
        "defaults",
        "% lower",
        "tuned",
        "% lower",
        "share",
        "scale",
    ]
    return markdown_table(header, rows)


PARTS = {"calls-lsa": lsa, "calls-biasing": biasing}
