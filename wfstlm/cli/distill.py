"""`wfstlm distill`."""

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared


def run(
    model: shared.Model,
    tokens: shared.Tokens,
    output: shared.NgramOut,
    order: shared.Order = defaults.ORDER,
    smoothing: shared.Smoothing = defaults.SMOOTHING,
    cutoffs: shared.Cutoffs = None,
    memory: shared.Memory = None,
    seed: shared.Seed = 0,
    jobs: shared.Jobs = None,
    as_json: shared.Json = False,
) -> None:
    """Estimate an n-gram from a model's samples.

    \b
    Example:
      wfstlm distill teacher.rnn --tokens 30M --order 4 -o student.wlm
    """
    shared.check_outputs(output, as_json=as_json)
    count = shared.parse_count(tokens)
    student = wfstlm.distill_ngram(
        model,
        tokens=count,
        order=order,
        smoothing=smoothing,
        cutoffs=shared.parse_numbers(cutoffs, "--cutoffs"),
        memory=memory,
        seed=seed,
        jobs=jobs,
    )
    student.save(output, jobs=jobs)
    shared.report_model(student, output, as_json)
