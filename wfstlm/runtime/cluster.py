"""Running a function of a shard on this machine's threads, or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeVar

from wfstlm.runtime.errors import WfstlmError
from wfstlm.runtime.threads import Result, Shard, job_count, map_shards

Common = TypeVar("Common")


class Workers(Protocol):
    """Where shards run. Several maps may be under way at once, and one may feed another."""

    @property
    def jobs(self) -> int:
        """How many shards run at once."""

    @property
    def remote(self) -> bool:
        """Whether they run in other processes, so that shards and results must pickle."""

    def map(
        self, function: Callable[[Common, Shard], Result], common: Common, shards: Iterable[Shard]
    ) -> Iterator[Result]:
        """Yield `function(common, shard)` in order, with no more than two shards a job under way.

        Each worker gets `function` and `common` once, and its threads share them. A shard whose
        worker dies runs again, so `function` must give the same result each time.
        """


@dataclass(frozen=True)
class Threads:
    """The workers of one machine."""

    jobs: int
    remote: bool = False

    def map(
        self, function: Callable[[Common, Shard], Result], common: Common, shards: Iterable[Shard]
    ) -> Iterator[Result]:
        return map_shards(partial(function, common), shards, self.jobs)


@contextmanager
def workers(jobs: int | None, scheduler: str | None) -> Iterator[Workers]:
    """Yield `jobs` threads, or else the workers of the Dask scheduler at address `scheduler`."""
    threads = Threads(job_count(jobs))
    if scheduler is None:
        yield threads
        return
    try:
        from wfstlm.runtime.dask_workers import DaskWorkers
    except ImportError as error:
        raise WfstlmError(
            f"a scheduler needs Dask ({error}); "
            "install wfstlm with its extra: pip install '.[dask]'"
        ) from None
    with closing(DaskWorkers(scheduler)) as cluster:
        yield cluster
