"""`wfstlm train hf`."""

from typing import Annotated

from typer import Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared
from wfstlm.cli.train import common


def run(
    texts: common.Texts,
    base: Annotated[str, Option(metavar="NAME", help="A causal model on the hub, or a folder.")],
    output: shared.Out,
    valid: Annotated[
        str | None, Option(metavar="TEXT", help="Held-out text, to choose the best epoch.")
    ] = None,
    epochs: Annotated[int | None, Option(metavar="N", help="[default: 1]")] = None,
    steps: Annotated[int | None, Option(metavar="N", help="Updates, in place of --epochs.")] = None,
    batch_size: Annotated[
        int, Option(metavar="N", help="Blocks of 256 pieces in a step.")
    ] = defaults.HF_BATCH_SIZE,
    learning_rate: Annotated[float, Option(metavar="R", help="Peak.")] = defaults.HF_LEARNING_RATE,
    encoding: shared.Encoding = None,
    ids: shared.Ids = False,
    normalize: shared.Normalize = False,
    device: shared.Device = "cpu",
    jobs: shared.Jobs = None,
    seed: shared.Seed = 0,
    as_json: shared.Json = False,
) -> None:
    """Fine-tune a Hugging Face causal language model.

    \b
    Example:
      wfstlm train hf text.txt --base distilbert/distilgpt2 --valid valid.txt -o teacher.hf
    """
    read = common.reader(encoding, ids, normalize)
    job = common.Job(texts, output, valid, read, as_json)
    model = wfstlm.train_hf(
        job.text,
        base=base,
        valid=job.valid,
        epochs=epochs,
        steps=steps,
        batch_size=batch_size,
        learning_rate=learning_rate,
        device=device,
        jobs=jobs,
        seed=seed,
    )
    model.save(output)
    fields: dict[str, str | float] = {"base": base}
    summary = f"{output}: fine-tuned from {base}"
    if job.valid is not None:
        from wfstlm.lm.operations import on_device

        fields["valid_perplexity"] = wfstlm.perplexity(
            on_device(model, "float32", device), job.valid
        ).perplexity
        summary += f", validation perplexity {fields['valid_perplexity']:.2f}"
    shared.report(fields, summary, as_json)
