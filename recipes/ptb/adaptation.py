"""The paper's domain adaptation: a small text of the domain, beside a large n-gram of another.

The domain is the first 150,000 words of the Penn Treebank, and the other one is novels.
"""

import wfstlm
from recipes.common import markdown_table
from recipes.ptb.models import Models

SENTENCES, TOKENS, ORDER = 7100, 30_000_000, 4


def table(models: Models) -> str:
    whole = wfstlm.read_corpus(models.train)
    text, words = wfstlm.Corpus.from_sentences(whole.sentences()[:SENTENCES]), whole.vocabulary
    stages, jobs = models.stages, models.jobs

    def books() -> wfstlm.Corpus:
        lines = wfstlm.read_corpus(models.data / "text/books-2m.txt.gz").sentences()
        return wfstlm.Corpus.from_sentences(map(str.lower, lines))

    def stage(name, make):
        return stages.run(f"adaptation-{name}", lambda path: make().save(path))

    def ngram(corpus):
        return wfstlm.train_ngram(corpus, order=ORDER, vocabulary=words)

    def teacher(cell):
        options = {"valid": models.valid, "vocabulary": words, "cell": cell, "jobs": jobs}
        return stage(f"{cell}.rnn", lambda: wfstlm.train_rnn(text, **options))

    def adapted(*baselines):
        options = {"tokens": TOKENS, "baseline": baselines, "valid": models.valid, "jobs": jobs}
        return wfstlm.distill_ngram(teacher("lstm"), **options)

    own, other = stage("own.wlm", lambda: ngram(text)), stage("books.wlm", lambda: ngram(books()))
    paths = {
        "Kneser-Ney on the domain's text": own,
        **{f"{cell} on that text": teacher(cell) for cell in ("elman", "gru", "lstm")},
        "Kneser-Ney on both texts, mixed": stage(
            "both.wlm", lambda: wfstlm.mix([own, other], tune=models.valid)
        ),
        "that, with the LSTM's student": stage("all.wlm", lambda: adapted(own, other)),
    }
    rows = [[name, *models.figures(path).values()] for name, path in paths.items()]
    return markdown_table(["model", "n-grams", "valid", "test"], rows)
