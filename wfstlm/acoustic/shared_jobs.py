"""Threads that several ordered maps share, as the recordings under way share the model."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from wfstlm.runtime.threads import Result, Shard


class SharedJobs:
    """A pool of threads that several ordered maps use at once.

    One long recording keeps every thread busy, and many together use no more threads. All the maps
    together read about `ahead` shards a job before they wait for a result.
    """

    def __init__(self, jobs: int, ahead: int = 1) -> None:
        self._ahead, self._pool = ahead * jobs, ThreadPoolExecutor(jobs)
        self._maps, self._lock = 0, threading.Lock()

    def map(self, function: Callable[[Shard], Result], shards: Iterable[Shard]) -> Iterator[Result]:
        """Work like `map`, in order. It must not be called from one of the pool's own threads."""
        pending: deque[Future[Result]] = deque()
        with self._lock:
            self._maps += 1
        try:
            for shard in shards:
                pending.append(self._pool.submit(function, shard))
                while len(pending) > self._ahead // self._maps + 1:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            with self._lock:
                self._maps -= 1
            for future in pending:
                future.cancel()

    def close(self) -> None:
        """Wait for the shards that are running, and make every map that has more fail."""
        self._pool.shutdown(cancel_futures=True)
