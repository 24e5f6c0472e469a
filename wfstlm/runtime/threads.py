"""Running a function of a shard on every core. Kernels release the GIL, so threads suffice."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from wfstlm.runtime.errors import require

Shard = TypeVar("Shard")
Result = TypeVar("Result")


def job_count(jobs: int | None) -> int:
    """Return `jobs`, or for None the number of cores that this process may use."""
    require(jobs is None or 1 <= jobs <= 1024, f"jobs must be from 1 to 1024, not {jobs}")
    if jobs is not None:
        return jobs
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_shards(
    function: Callable[[Shard], Result], shards: Iterable[Shard], jobs: int | None
) -> Iterator[Result]:
    """Like `map`, in order, with no more than two shards a job under way."""
    jobs = job_count(jobs)
    if jobs == 1:
        yield from map(function, shards)
        return
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(jobs)
    try:
        for shard in shards:
            pending.append(pool.submit(function, shard))
            if len(pending) >= 2 * jobs:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
