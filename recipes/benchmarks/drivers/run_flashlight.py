"""flashlight-text's lexicon decoder with KenLM, and unigram look-ahead in its trie."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from flashlight.lib.text import decoder as flashlight
from flashlight.lib.text.decoder.kenlm import KenLM
from flashlight.lib.text.dictionary import Dictionary

from recipes.benchmarks.drivers.harness import Point, Search, serve, with_last_gap
from recipes.benchmarks.drivers.spelling import BLANK, GAP, arpa_words, read_tokens, spellings


def load(arpa: Path, tokens: Path) -> Callable[[Point], Search]:
    columns = read_tokens(tokens)
    gap, blank = columns[GAP], columns[BLANK]
    lexicon = spellings(arpa_words(arpa), columns)
    words = [*lexicon, "<unk>"]
    lm = KenLM(str(arpa), Dictionary(words))
    trie, no_history = flashlight.Trie(len(columns), gap), lm.start(True)
    for label, spelling in enumerate(lexicon.values()):
        trie.insert(spelling, label, lm.score(no_history, label)[1])
    trie.smear(flashlight.SmearingMode.MAX)

    def search_at(point: Point) -> Search:
        fixed = {"unk_score": -math.inf, "sil_score": 0.0, "log_add": False}
        options = flashlight.LexiconDecoderOptions(
            **fixed | point, criterion_type=flashlight.CriterionType.CTC
        )
        decoder = flashlight.LexiconDecoder(options, trie, lm, gap, blank, len(lexicon), [], False)

        def run(scores: np.ndarray) -> flashlight.DecodeResult:
            return decoder.decode(scores.ctypes.data, *scores.shape)[0]

        return Search(
            run,
            prepare=lambda scores: with_last_gap(scores, gap),
            text=lambda best: " ".join(words[label] for label in best.words if label >= 0),
        )

    return search_at


if __name__ == "__main__":
    serve(load)
