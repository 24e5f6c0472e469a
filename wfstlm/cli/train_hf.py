"""`wfstlm train hf`."""

from functools import partial
from typing import Annotated

from typer import Option

import wfstlm
from wfstlm.cli import shared, train


def run(
    texts: train.Texts,
    base: Annotated[str, Option(metavar="NAME", help="A causal model on the hub, or a folder.")],
    output: shared.Out,
    valid: Annotated[
        str | None, Option(metavar="TEXT", help="Held-out text, to choose the best epoch.")
    ] = None,
    epochs: Annotated[int | None, Option(metavar="N", help="[default: 1]")] = None,
    steps: Annotated[int | None, Option(metavar="N", help="Updates, in place of --epochs.")] = None,
    batch_size: Annotated[int, Option(metavar="N", help="Blocks of 256 pieces in a step.")] = 4,
    learning_rate: Annotated[float, Option(metavar="R", help="Peak.")] = 1e-4,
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
    from wfstlm.text.protocol import check_own_format

    check_own_format(output)
    shared.check_outputs(output, as_json=as_json)
    shared.check_spares(output, [*texts, valid or texts[0]])
    read = partial(wfstlm.TextFiles, encoding=encoding, ids=ids, normalize=normalize)
    held_out = None if valid is None else wfstlm.read_corpus(read(valid))
    model = wfstlm.train_hf(
        read(texts),
        base=base,
        valid=held_out,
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
    if held_out is not None:
        fields["valid_perplexity"] = wfstlm.perplexity(
            model._for_sampling("float32", device), held_out
        ).perplexity
        summary += f", validation perplexity {fields['valid_perplexity']:.2f}"
    shared.report(fields, summary, as_json)
