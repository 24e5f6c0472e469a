"""A Dask cluster of real processes on this machine. Import `cluster` to use it as a fixture."""

import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)


class Cluster:
    """A scheduler on a free port. Workers have one thread, and no nanny to restart them."""

    def __init__(self, folder):
        self.folder, self.workers, self._started = folder, [], []

    def __enter__(self):
        distributed = pytest.importorskip("distributed")
        file = self.folder / "scheduler.json"
        try:
            self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
            wait_until(lambda: file.exists() and file.read_text().endswith("}"))
            self.address = json.loads(file.read_text())["address"]
            self.client = distributed.Client(self.address, set_as_default=False)
        except BaseException:
            self._stop()
            raise
        return self

    def __exit__(self, *_):
        try:
            self.client.close()
        finally:
            self._stop()

    def fill(self, count=2):
        """Replace dead workers, and wait until the scheduler has exactly `count` live ones."""
        self._replace(count)
        wait_until(lambda: self._joined() == {worker.pid for worker in self.workers})

    @contextmanager
    def replacing_the_dead(self):
        """Start a new worker whenever one dies within the block."""
        done = threading.Event()

        def watch():
            while not done.wait(0.05):
                self._replace(len(self.workers))

        with ThreadPoolExecutor(1) as pool:
            watching = pool.submit(watch)
            try:
                yield
            finally:
                done.set()
            watching.result()

    def _joined(self):
        return set(self.client.run(os.getpid, on_error="ignore").values())

    def _replace(self, count):
        options = ("--no-nanny", "--nthreads", "1", "--local-directory", self.folder)
        alive = [worker for worker in self.workers if worker.poll() is None]
        new = [self._start("worker", self.address, *options) for _ in range(count - len(alive))]
        self.workers = alive + new

    def _start(self, *arguments):
        local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        command = [sys.executable, "-m", "dask", *map(str, arguments), *local]
        tests = Path(__file__).parent
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tests.parent), str(tests)])}
        with (self.folder / f"{len(self._started)}.log").open("w") as log:
            process = subprocess.Popen(
                command, cwd=self.folder, env=environment, stdout=log, stderr=log
            )
        self._started.append(process)
        return process

    def _stop(self):
        for process in self._started:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two workers at `cluster.address`. After a test has killed one, call `fill`."""
    with Cluster(tmp_path_factory.mktemp("cluster")) as started:
        started.fill()
        yield started
