"""Writing ARPA files."""

import numpy as np

from wfstlm.io.atomic import open_output
from wfstlm.io.container import pack_strings
from wfstlm.io.scratch import Scratch, spans
from wfstlm.io.streams import StrPath
from wfstlm.ngram.columns import last_words
from wfstlm.runtime.progress import progress
from wfstlm.runtime.threads import map_shards
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import ByteArray
from wfstlm_kernels.core.word_numbering import NEWLINE
from wfstlm_kernels.ngram.arpa_lines import format_entries
from wfstlm_kernels.ngram.backoff_lookup import Trie


def write_arpa(vocabulary: Vocabulary, trie: Trie, path: StrPath, scratch: Scratch) -> None:
    """Write an unquantised trie as an ARPA file, formatting it on `scratch.jobs` threads."""
    words = last_words(trie, scratch)
    spelled = pack_strings(vocabulary.words)
    first_byte = np.append(0, np.flatnonzero(spelled == NEWLINE) + 1)
    counts = np.diff(trie.first_node).tolist()
    # KenLM refuses a unigram model, but takes one with an empty section of bigrams.
    counts = [*counts, 0] if len(counts) == 1 else counts

    def lines(shard: tuple[int, slice]) -> tuple[int, ByteArray]:
        order, span = shard
        start, stop = (int(trie.first_node[order - 1]) + at for at in (span.start, span.stop))
        return stop - start, format_entries(trie, words, spelled, first_byte, order, start, stop)

    with open_output(path) as stream, progress("writing n-grams", sum(counts)) as advance:
        stream.write(b"\\data\\\n")
        stream.writelines(b"ngram %d=%d\n" % item for item in enumerate(counts, 1))
        for order, count in enumerate(counts, 1):
            stream.write(b"\n\\%d-grams:\n" % order)
            shards = ((order, span) for span in spans(count, min(scratch.span, 1 << 16)))
            for entries, text in map_shards(lines, shards, scratch.jobs):
                stream.write(text.data)
                advance(entries)
        stream.write(b"\n\\end\\\n")
