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
    """Add the expected counts of each topic, by word and by document. O(pairs x topics).

    Document d has `words[first[d]:first[d + 1]]`. `topics` is words x topics and `shares` is
    documents x topics; a count is split among topics in proportion to their product.
    """
    for document in range(len(first) - 1):
        share, own = shares[document], document_counts[document]
        for pair in range(first[document], first[document + 1]):
            row, theirs = topics[words[pair]], word_counts[words[pair]]
            total = share[0] * row[0]
            for topic in range(1, len(share)):
                total += share[topic] * row[topic]
            scale = counts[pair] / total
            for topic in range(len(share)):
                expected = scale * share[topic] * row[topic]
                own[topic] += expected
                theirs[topic] += expected
