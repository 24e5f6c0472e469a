"""Caching the work for a query, which each variant of a model asks for in turn."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from wfstlm.lm.protocol import Query

T = TypeVar("T")


class QueryCache(threading.local, Generic[T]):
    """The result for the latest query. It is per thread, so its user may go on filling it in.

    >>> cache = QueryCache()
    >>> cache.get([["a"]], len), cache.get([("a",)], print)
    (1, 1)
    """

    _known: tuple[list[list[str]], T] | None = None

    def get(self, query: Query, compute: Callable[[Query], T]) -> T:
        """Return `compute(query)`, which is called only if the query differs from the last one."""
        words = [list(hypothesis) for hypothesis in query]
        if self._known is None or self._known[0] != words:
            self._known = words, compute(query)
        return self._known[1]
