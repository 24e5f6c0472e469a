"""The workers of a `dask.distributed` cluster. Importing this needs the extra `dask`."""

import asyncio
import logging
import pickle
import secrets
import tempfile
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import distributed
from threadpoolctl import threadpool_limits

from wfstlm.runtime.errors import WfstlmError, error_at, log, require
from wfstlm.runtime.serialization import Fingerprints, SerializedObject, fingerprints_at

CONNECT_SECONDS = 5.0
START_SECONDS = 5.0  # For the first worker to join.
RETURN_SECONDS = 30.0  # For one to come back when all have died.
_POLL_SECONDS = 0.5


class _Common(distributed.WorkerPlugin):  # type: ignore[misc]
    """A worker plugin that holds the function and the data that the shards of one map share.

    Dask's scattered data would be lost with its worker. The scheduler keeps a plugin, and gives it
    to every worker that joins.
    """

    def __init__(self, serialized: SerializedObject) -> None:
        self._serialized: SerializedObject | None = serialized

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()
        self._folder = tempfile.TemporaryDirectory(dir=worker.local_directory)

    def teardown(self, worker: Any) -> None:
        self._folder.cleanup()

    def value(self) -> Any:
        """Return the shared object. The first shard loads it, so that errors reach the client."""
        with self._lock:
            if self._serialized is not None:
                self._value, self._serialized = self._serialized.load(self._folder.name), None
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
    """Run one shard on a worker, and return its pickled result and its warnings.

    We pickle shards and results ourselves, because Dask would search their lists for tasks.
    """
    function, common = distributed.get_worker().plugins[name].value()
    log.addHandler(warned := _Warnings())
    try:
        return pickle.dumps(function(common, pickle.loads(shard)), 5), warned.lines
    finally:
        log.removeHandler(warned)


def _orphaned_plugins(dask_scheduler: Any) -> list[str]:
    """Return the names of the plugins whose clients were killed."""
    ours = (name for name in dask_scheduler.worker_plugins if name.startswith("wfstlm "))
    return [name for name in ours if name.split()[1] not in dask_scheduler.clients]


async def _is_scheduler(address: str) -> bool:
    """Ask whether a scheduler is at `address`. Dask's client would hang on a silent open port."""
    security = distributed.Security().get_connection_args("client")
    async with asyncio.timeout(CONNECT_SECONDS):
        connection = await distributed.comm.connect(address, **security)
        try:
            await connection.write({"op": "identity"})
            return (await connection.read()).get("type") == "Scheduler"
        finally:
            connection.abort()


def _first_line(error: BaseException) -> str:
    return ": ".join([type(error).__name__, *str(error).strip().splitlines()[:1]])[:200]


class DaskWorkers:
    """The `cluster.Workers` of the Dask scheduler at an address."""

    remote = True

    def __init__(self, address: str) -> None:
        self._address = address
        self._plugins: set[str] = set()
        with ExitStack() as stack:
            for logger in map(logging.getLogger, ("distributed", "distributed.client")):
                stack.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL + 1)  # We report their errors in one line.
            self._client = self._connect()
            stack.callback(self._client.close, CONNECT_SECONDS)
            with self._faults():
                self._await_workers(START_SECONDS)
                for name in self._client.run_on_scheduler(_orphaned_plugins):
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
                plugin = _Common(SerializedObject.of((function, common), self._is_shared))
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
        try:
            _, port = distributed.comm.get_address_host_port(self._address)
        except ValueError:
            port = 0
        require(
            0 < port < 1 << 16,
            f"{self._address!r} is not a scheduler's address; write it like tcp://host:8786",
        )
        cause = "no Dask scheduler answers there; start one with 'dask scheduler'"
        try:
            with ThreadPoolExecutor(1) as thread:  # This thread may have an event loop already.
                answers = thread.submit(asyncio.run, _is_scheduler(self._address)).result()
            if answers:
                return distributed.Client(
                    self._address, timeout=CONNECT_SECONDS, set_as_default=False
                )
        except OSError:
            pass
        except Exception as error:  # Such as TLS that is not configured.
            cause = f"cannot be used as a scheduler ({_first_line(error)})"
        raise error_at(self._address, cause)

    def _await_workers(self, seconds: float) -> None:
        """Wait up to `seconds` for a worker, and set `jobs` to the threads that there are now."""
        deadline = time.monotonic() + seconds
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() > deadline:
                cause = f"the cluster has no workers; start one with 'dask worker {self._address}'"
                raise error_at(self._address, cause)
            time.sleep(_POLL_SECONDS)
        self.jobs: int = threads
        self._counted = time.monotonic()

    def _is_shared(self, path: str, fingerprints: Fingerprints) -> bool:
        found = self._client.run(fingerprints_at, path, on_error="ignore").values()
        return bool(found) and all(each == fingerprints for each in found)

    def _submit(self, name: str, shard: object) -> Any:
        with self._faults(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            key = f"shard-{secrets.token_hex(16)}"
            return self._client.submit(_run_shard, name, pickle.dumps(shard, 5), key=key)

    def _result(self, future: Any) -> Any:
        with self._faults():
            woken = threading.Event()
            future.add_done_callback(lambda _: woken.set())
            while True:
                if time.monotonic() - self._counted > _POLL_SECONDS:
                    self._await_workers(RETURN_SECONDS)
                if future.done() or woken.wait(_POLL_SECONDS):
                    break
            pickled, warned = future.result()
        for line in warned:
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
