"""`wfstlm train rnn`."""

from typing import Annotated

from typer import Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared
from wfstlm.cli.train import common


def run(
    texts: common.Texts,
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
    from wfstlm.lm.checkpoint import checkpoint_beside

    temporary = None if checkpoint else checkpoint_beside(output)
    checkpoint = str(temporary) if temporary else checkpoint or None
    read = common.reader(encoding, ids, normalize)
    job = common.Job(texts, output, valid, read, as_json, checkpoint=checkpoint)
    model = wfstlm.train_rnn(
        job.text,
        valid=job.valid,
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
        checkpoint=checkpoint,
        device=device,
        jobs=jobs,
        seed=seed,
    )
    model.save(output)
    if temporary:
        temporary.unlink(missing_ok=True)
    job.report(model)
