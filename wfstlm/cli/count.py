"""`wfstlm count`."""

import wfstlm
from wfstlm.cli import shared


def run(
    texts: shared.Countable,
    output: shared.Out,
    order: shared.CountOrder = None,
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
    """Count n-grams, or add up the counts of shards.

    \b
    Example:
      wfstlm count part1.txt --order 4 -o part1.counts
      wfstlm train ngram part1.counts part2.counts -o lm.wlm
    """
    from wfstlm.lm.protocol import check_own_format

    check_own_format(output)
    shared.check_outputs(output, as_json=as_json)
    counts = wfstlm.count_ngrams(
        wfstlm.TextFiles(texts, encoding, ids, normalize),
        order=order,
        vocabulary=shared.vocabulary_or_size(vocab, vocab_size, encoding),
        sentence_weights=sentence_weights,
        memory=memory,
        jobs=jobs,
        scheduler=scheduler,
    )
    counts.save(output)
    shared.report_model(counts, output, as_json)
