"""The workers of a `dask.distributed` cluster. Importing this needs the extra `dask`."""

import logging
import pickle
import secrets
import tempfile
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import distributed
from threadpoolctl import threadpool_limits

from wfstlm.io.errors import WfstlmError, error_at, log
from wfstlm.io.parcel import Marks, Parcel, marks_at

CONNECT_SECONDS = 5.0
START_SECONDS = 5.0  # For the first worker to join.
RETURN_SECONDS = 30.0  # For one to come back when all have died.
_POLL_SECONDS = 0.5


class _Common(distributed.WorkerPlugin):  # type: ignore[misc]
    """What the shards of one map share.

    Scattered data is lost with its worker. The scheduler keeps a plugin, and gives it to every
    worker that joins.
    """

    def __init__(self, parcel: Parcel) -> None:
        self._parcel: Parcel | None = parcel

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()
        self._folder = tempfile.TemporaryDirectory(dir=worker.local_directory)

    def teardown(self, worker: Any) -> None:
        self._folder.cleanup()

    def opened(self) -> Any:
        """Opened by the first shard, whose error then reaches the client."""
        with self._lock:
            if self._parcel is not None:
                self._value, self._parcel = self._parcel.open(self._folder.name), None
                threadpool_limits(1, "blas")  # Sums must not depend on a machine's cores.
        return self._value


class _Warnings(logging.Handler):
    """Collects the warnings of the thread that made it."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.lines: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread and record.name == log.name:
            self.lines.append(record.getMessage())


def _run_shard(name: str, shard: bytes) -> tuple[bytes, list[str]]:
    """Shards and results are pickled here, as Dask would search through their lists for tasks."""
    function, common = distributed.get_worker().plugins[name].opened()
    log.addHandler(said := _Warnings())
    try:
        return pickle.dumps(function(common, pickle.loads(shard)), 5), said.lines
    finally:
        log.removeHandler(said)


def _left_behind(dask_scheduler: Any) -> list[str]:
    """The plugins of clients that were killed."""
    ours = (name for name in dask_scheduler.worker_plugins if name.startswith("wfstlm "))
    return [name for name in ours if name.split()[1] not in dask_scheduler.clients]


def _first_line(error: BaseException) -> str:
    return ": ".join([type(error).__name__, *str(error).strip().splitlines()[:1]])[:200]


class DaskWorkers:
    """See `cluster.Workers`."""

    remote = True

    def __init__(self, address: str) -> None:
        self._address = address
        self._plugins: set[str] = set()
        with ExitStack() as stack:
            own = logging.getLogger("distributed")  # It logs tracebacks of the faults that we name.
            stack.callback(own.setLevel, own.level)
            own.setLevel(logging.CRITICAL + 1)
            self._client = self._connect()
            stack.callback(self._client.close, CONNECT_SECONDS)
            with self._faults():
                self._await_workers(START_SECONDS)
                for name in self._client.run_on_scheduler(_left_behind):
                    self._remove(name)
            self._cleanup = stack.pop_all()

    def close(self) -> None:
        for name in list(self._plugins):
            self._remove(name)
        with suppress(OSError):
            self._cleanup.close()

    def map(
        self, function: Callable[[Any, Any], Any], common: Any, shards: Iterable[Any]
    ) -> Iterator[Any]:
        name = f"wfstlm {self._client.id} {secrets.token_hex(8)}"
        pending: deque[Any] = deque()
        try:
            with self._faults():
                self._plugins.add(name)
                plugin = _Common(Parcel.of((function, common), self._is_shared))
                self._client.register_plugin(plugin, name=name)
                del plugin
            for shard in shards:
                pending.append(self._submit(name, shard))
                while len(pending) >= 2 * self.jobs:
                    yield self._result(pending.popleft())
            while pending:
                yield self._result(pending.popleft())
        finally:
            pending.clear()  # The scheduler drops a task that has no future.
            if name in self._plugins:
                self._remove(name)

    def _connect(self) -> Any:
        if not self._address.strip():
            raise WfstlmError("the scheduler's address is empty; write it like tcp://host:8786")
        try:
            return distributed.Client(self._address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (ValueError, TypeError):
            cause = "not a scheduler's address; write it like tcp://host:8786"
        except (OSError, RuntimeError):
            cause = "no Dask scheduler answers there; start one with 'dask scheduler'"
        raise error_at(self._address, cause)

    def _await_workers(self, seconds: float) -> None:
        """Count the workers' threads, which may change at any time."""
        deadline = time.monotonic() + seconds
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() > deadline:
                cause = f"the cluster has no workers; start one with 'dask worker {self._address}'"
                raise error_at(self._address, cause)
            time.sleep(_POLL_SECONDS)
        self.jobs: int = threads
        self._counted = time.monotonic()

    def _is_shared(self, path: str, marks: Marks) -> bool:
        found = self._client.run(marks_at, path, on_error="ignore").values()
        return bool(found) and all(each == marks for each in found)

    def _submit(self, name: str, shard: object) -> Any:
        with self._faults(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            key = f"shard-{secrets.token_hex(16)}"
            return self._client.submit(_run_shard, name, pickle.dumps(shard, 5), key=key)

    def _result(self, future: Any) -> Any:
        with self._faults():
            while True:
                if time.monotonic() - self._counted > _POLL_SECONDS:
                    self._await_workers(RETURN_SECONDS)
                with suppress(TimeoutError):
                    distributed.wait(future, _POLL_SECONDS)
                    break
            pickled, said = future.result()
        for line in said:
            log.warning("%s", line)
        return pickle.loads(pickled)

    def _remove(self, name: str) -> None:
        self._plugins.discard(name)
        if self._client.status == "running":
            with suppress(Exception):  # What stays is removed by the next client.
                self._client.unregister_worker_plugin(name)

    @contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except WfstlmError:
            raise
        except Exception as error:  # Dask has no base class, and workers may raise anything.
            if isinstance(error, distributed.KilledWorker):
                cause = "a shard ended each worker that ran it; give the workers more memory"
            elif self._client.status != "running" or isinstance(error, _LOST):
                cause = "the connection to the scheduler was lost"
            else:
                cause = f"the cluster failed ({_first_line(error)}); each machine needs this wfstlm"
            raise error_at(self._address, cause) from error


_LOST = (distributed.comm.CommClosedError, distributed.CancelledError)
