"""The expectation step of probabilistic latent semantic analysis."""

from wfstlm_kernels.core.jit import FloatArray, IntArray, LongArray, simd


@simd
def expect_topics(
    first: LongArray,
    words: IntArray,
    counts: FloatArray,
    topics: FloatArray,
    shares: FloatArray,
    word_counts: FloatArray,
    document_counts: FloatArray,
) -> None:
    """Add the expected counts of each topic to `word_counts` and `document_counts`.

    Document d has the items `first[d]:first[d + 1]` of `words` and `counts`. `topics` and
    `word_counts` are words x topics, and `shares` and `document_counts` are documents x topics. A
    count is split among the topics in proportion to `topics` times `shares`, which must be
    positive. O(items x topics).
    """
    for document in range(len(first) - 1):
        share, by_document = shares[document], document_counts[document]
        for pair in range(first[document], first[document + 1]):
            row, by_word = topics[words[pair]], word_counts[words[pair]]
            total = share[0] * row[0]
            for topic in range(1, len(share)):
                total += share[topic] * row[topic]
            scale = counts[pair] / total
            for topic in range(len(share)):
                expected = scale * share[topic] * row[topic]
                by_document[topic] += expected
                by_word[topic] += expected
