"""`wfstlm sample`."""

from wfstlm.cli import shared


def run(
    model: shared.Model,
    tokens: shared.Tokens,
    output: shared.Out = "-",
    temperature: shared.Temperature = 1.0,
    prefixes: shared.Prefixes = None,
    vocab: shared.Vocab = None,
    precision: shared.Precision = "auto",
    device: shared.Device = "cpu",
    checkpoint: shared.Checkpoint = None,
    seed: shared.Seed = 0,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Draw text from a model. If it is stopped, the same command resumes it.

    \b
    Example:
      wfstlm sample teacher.rnn --tokens 1M -o sample.txt.gz
    """
    from wfstlm.lm.checkpoint import checkpoint_for
    from wfstlm.lm.sampler import Sampling
    from wfstlm.lm.sampling import sample_shards
    from wfstlm.runtime.cluster import workers
    from wfstlm.text.corpus import write_corpus

    count, vocabulary = shared.parse_count(tokens), shared.vocabulary(vocab, None)
    shared.check_outputs(output)
    with checkpoint_for(output, checkpoint) as folder:
        options = Sampling(seed, temperature, prefixes, vocabulary, precision, device, folder)
        with workers(jobs, scheduler) as pool:
            write_corpus(output, sample_shards(model, count, options, pool))
