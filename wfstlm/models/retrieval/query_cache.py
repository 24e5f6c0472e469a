"""Doing the work for a query once, though each variant of a model asks for it in turn."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from wfstlm.lm.protocol import Query

T = TypeVar("T")


class LastAnswer(threading.local, Generic[T]):
    """Each thread has its own, so an answer may be filled in further while it is used.

    >>> last = LastAnswer()
    >>> last.to([["a"]], len), last.to([("a",)], print)
    (1, 1)
    """

    _known: tuple[list[list[str]], T] | None = None

    def to(self, query: Query, answer: Callable[[Query], T]) -> T:
        words = [list(hypothesis) for hypothesis in query]
        if self._known is None or self._known[0] != words:
            self._known = words, answer(query)
        return self._known[1]
