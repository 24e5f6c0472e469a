"""`wfstlm train`, with a module for each kind of model."""

from collections.abc import Callable

from wfstlm.cli.shared import new_group
from wfstlm.cli.train import (
    biasing,
    cache,
    hf,
    lsa,
    memoizer,
    ngram,
    relevance,
    reranker,
    rnn,
    topics,
    trigger,
)

_KINDS: dict[str, Callable[..., None]] = {
    "ngram": ngram.run,
    "rnn": rnn.run,
    "memoizer": memoizer.run,
    "cache": cache.run,
    "lsa": lsa.run,
    "biasing": biasing.run,
    "relevance": relevance.run,
    "plsa": topics.plsa,
    "lda": topics.lda,
    "trigger": trigger.run,
    "reranker": reranker.run,
    "hf": hf.run,
}

app = new_group()
for kind, command in _KINDS.items():
    app.command(kind)(command)


@app.callback()
def _group() -> None:
    """Train a language model on text.

    \b
    Example:
      wfstlm train ngram text.txt --order 4 -o lm.wlm
    """
