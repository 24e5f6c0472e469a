"""`wfstlm sample`."""

from wfstlm.cli import shared


def run(
    model: shared.Model,
    tokens: shared.Tokens,
    output: shared.Out = "-",
    seed: shared.Seed = 0,
    jobs: shared.Jobs = None,
) -> None:
    """Draw text from a model.

    \b
    Example:
      wfstlm sample teacher.rnn --tokens 1M -o sample.txt.gz
    """
    from wfstlm.models.sampling import sample_blocks
    from wfstlm.text.corpus import write_corpus

    write_corpus(output, sample_blocks(model, shared.parse_count(tokens), seed, jobs))
