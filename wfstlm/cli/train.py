"""`wfstlm train`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared

if TYPE_CHECKING:
    from wfstlm import Corpus, LanguageModel

Texts = Annotated[
    list[str],
    Argument(metavar="TEXT", help="A sentence a line, a blank line between documents."),
]
Valid = Annotated[str | None, Option(metavar="TEXT", help="Held-out text to report on.")]

app = shared.new_group()


@app.callback()
def _group() -> None:
    """Train a language model on text.

    \b
    Example:
      wfstlm train ngram text.txt --order 4 -o lm.wlm
    """


def report(model: "LanguageModel", output: str, valid: "Corpus | None", as_json: bool) -> None:
    more = {} if valid is None else {"valid_perplexity": wfstlm.perplexity(model, valid).perplexity}
    shared.report_model(model, output, as_json, **more)


@app.command()
def ngram(
    texts: shared.Countable,
    output: shared.NgramOut,
    order: shared.CountOrder = None,
    smoothing: shared.Smoothing = defaults.SMOOTHING,
    cutoffs: shared.Cutoffs = None,
    valid: Valid = None,
    vocab: shared.Vocab = None,
    vocab_size: shared.VocabSize = None,
    sentence_weights: shared.SentenceWeights = None,
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
    normalize: shared.Normalize = False,
    memory: shared.Memory = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Estimate a back-off n-gram.

    \b
    Example:
      wfstlm train ngram text.txt.gz --order 4 -o lm.arpa
    """
    shared.check_outputs(output, as_json=as_json)
    shared.check_spares(output, [*texts, valid or texts[0]])
    read = partial(wfstlm.TextFiles, encoding=encoding, ids=ids, normalize=normalize)
    held_out = None if valid is None else wfstlm.read_corpus(read(valid))
    model = wfstlm.train_ngram(
        read(texts),
        order=order,
        smoothing=smoothing,
        cutoffs=shared.parse_numbers(cutoffs, "--cutoffs"),
        vocabulary=shared.vocabulary_or_size(vocab, vocab_size, encoding),
        sentence_weights=sentence_weights,
        memory=memory,
        jobs=jobs,
        scheduler=scheduler,
    )
    model.save(output, jobs=jobs)
    report(model, output, held_out, as_json)


@app.command()
def rnn(
    texts: Texts,
    output: shared.Out,
    valid: Annotated[
        str | None, Option(metavar="TEXT", help="Held-out text, for early stopping.")
    ] = None,
    vocab: shared.Vocab = None,
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
    normalize: shared.Normalize = False,
    cell: Annotated[str, Option(metavar="NAME", help="lstm, gru or elman.")] = defaults.CELL,
    hidden: Annotated[int, Option(metavar="N", help="Units in a layer.")] = defaults.HIDDEN,
    layers: Annotated[int, Option(metavar="N", help="Recurrent layers.")] = defaults.LAYERS,
    dropout: Annotated[float | None, Option(metavar="P", help="[default: by text size]")] = None,
    epochs: Annotated[int | None, Option(metavar="N", help="[default: by text size]")] = None,
    batch_size: Annotated[int | None, Option(metavar="N", help="[default: by text size]")] = None,
    bptt: Annotated[int, Option(metavar="N", help="Tokens to propagate over.")] = defaults.BPTT,
    learning_rate: Annotated[float, Option(metavar="R", help="Peak.")] = defaults.LEARNING_RATE,
    patience: Annotated[
        int, Option(metavar="N", help="Stop after this many epochs without gain.")
    ] = defaults.PATIENCE,
    checkpoint: Annotated[
        str | None, Option(metavar="FILE", help="[default: OUTPUT.checkpoint, removed at the end]")
    ] = None,
    device: shared.Device = "cpu",
    jobs: shared.Jobs = None,
    seed: shared.Seed = 0,
    as_json: shared.Json = False,
) -> None:
    """Train a recurrent network. If it is stopped, the same command resumes it.

    \b
    Example:
      wfstlm train rnn text.txt --valid valid.txt -o teacher.rnn
    """
    from wfstlm.text.protocol import check_own_format

    temporary = None if checkpoint or output == "-" else f"{output}.checkpoint"
    check_own_format(output)
    shared.check_outputs(output, checkpoint or temporary, as_json=as_json)
    shared.check_spares(output, [*texts, valid or texts[0]])
    read = partial(wfstlm.TextFiles, encoding=encoding, ids=ids, normalize=normalize)
    held_out = None if valid is None else wfstlm.read_corpus(read(valid))
    model = wfstlm.train_rnn(
        read(texts),
        valid=held_out,
        vocabulary=shared.vocabulary(vocab, encoding),
        cell=cell,
        hidden=hidden,
        layers=layers,
        dropout=dropout,
        epochs=epochs,
        batch_size=batch_size,
        bptt=bptt,
        learning_rate=learning_rate,
        patience=patience,
        checkpoint=checkpoint or temporary,
        device=device,
        jobs=jobs,
        seed=seed,
    )
    model.save(output)
    if temporary:
        Path(temporary).unlink(missing_ok=True)
    report(model, output, held_out, as_json)
import wfstlm.cli.trainers  # noqa
