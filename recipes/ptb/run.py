"""Perplexity on the Penn Treebank: Kneser-Ney baselines, an LSTM, and its distilled 5-gram."""

from pathlib import Path

import wfstlm
from recipes.common import Stages, arguments, markdown_table


def main() -> None:
    parser = arguments(__doc__, "ptb")
    parser.add_argument("--tokens", type=int, default=100_000_000, help="tokens to sample")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    stages, jobs = Stages(options.work), options.jobs
    train, valid, test = (
        options.data / f"ptb/ptb.{part}.txt" for part in ("train", "valid", "test")
    )

    def train_teacher(path: Path) -> None:
        checkpoint = path.with_suffix(".checkpoint")
        wfstlm.train_rnn(train, valid=valid, checkpoint=checkpoint, jobs=jobs).save(path)

    def distil(path: Path) -> None:
        wfstlm.distill_ngram(teacher, tokens=options.tokens, order=5, jobs=jobs).save(path)

    three = stages.run("kn3.wlm", lambda path: wfstlm.train_ngram(train, order=3).save(path))
    five = stages.run("kn5.wlm", lambda path: wfstlm.train_ngram(train, order=5).save(path))
    teacher = stages.run("teacher.rnn", train_teacher)
    student = stages.run("student5.wlm", distil)
    mixed = stages.run(
        "mixed5.wlm", lambda path: wfstlm.mix([five, student], tune=valid).save(path)
    )
    models = {
        "Kneser-Ney 3-gram": (three, 148),
        "Kneser-Ney 5-gram": (five, 141),
        "LSTM teacher": (teacher, 102),
        "distilled 5-gram": (student, 140),
        "distilled and Kneser-Ney 5-gram": (mixed, 120),
    }
    rows = [
        [name, *(wfstlm.perplexity(path, text).perplexity for text in (valid, test)), paper]
        for name, (path, paper) in models.items()
    ]
    print(markdown_table(["model", "valid", "test", "paper's test"], rows))


if __name__ == "__main__":
    main()
