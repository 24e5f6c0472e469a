"""`wfstlm train ngram`."""

import wfstlm
from wfstlm import defaults
from wfstlm.cli import shared
from wfstlm.cli.train import common


def run(
    texts: shared.Countable,
    output: shared.NgramOut,
    order: shared.CountOrder = None,
    smoothing: shared.Smoothing = defaults.SMOOTHING,
    cutoffs: shared.Cutoffs = None,
    valid: common.Valid = None,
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
    read = common.reader(encoding, ids, normalize)
    job = common.Job(texts, output, valid, read, as_json, is_ngram=True)
    model = wfstlm.train_ngram(
        job.text,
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
    job.report(model)
