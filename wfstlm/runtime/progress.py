"""Progress of long work, on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from wfstlm.runtime.errors import log

Item = TypeVar("Item")

_QUIET_SECONDS = 1.0  # Work that ends sooner shows nothing.
_LOG_SECONDS = 30.0

_one_bar = threading.Lock()


class _Meter:
    """Shows progress as a bar on a terminal, and elsewhere as an occasional log line."""

    def __init__(self, label: str, total: float | None) -> None:
        self.label, self.total, self.done = label, total, 0.0
        self.shown = time.monotonic()
        self.bar: Any = None

    def advance(self, amount: float) -> None:
        self.done += amount
        waited = time.monotonic() - self.shown
        if self.bar is not None:
            self.bar.update(self.bar.task_ids[0], completed=self.done)
        elif waited > _QUIET_SECONDS and sys.stderr.isatty():
            self._open_bar()
        elif waited > _LOG_SECONDS:
            self.shown += waited
            of_total = "" if self.total is None else f" of {self.total:,.0f}"
            log.info("%s: %s%s", self.label, f"{self.done:,.0f}", of_total)

    def _open_bar(self) -> None:
        if _one_bar.acquire(blocking=False):
            from rich.console import Console
            from rich.progress import Progress

            self.bar = Progress(
                *Progress.get_default_columns(),
                "{task.completed:,.0f}",
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self.bar.add_task(self.label, total=self.total, completed=self.done)
            self.bar.start()

    def close(self) -> None:
        if self.bar is not None:
            self.bar.stop()
            _one_bar.release()


@contextmanager
def progress(label: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with each amount of work done."""
    meter = _Meter(label, total)
    try:
        yield meter.advance
    finally:
        meter.close()


def tracked(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    """Yield `items`, and count each as a step of work once the caller has finished with it."""
    with progress(label, total) as advance:
        for item in items:
            yield item
            advance(1)
