"""The one error type, and the logger for warnings."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("wfstlm")


class WfstlmError(ValueError):
    """The error for bad input, such as a damaged file or an argument out of range.

    Its message is one line that names the file, the place and the cause.
    """


def error_at(path: str | os.PathLike[str], cause: str, line: int | None = None) -> WfstlmError:
    """Return an error that reads `path:line: cause`.

    >>> str(error_at("lm.arpa", "not a number", 7))
    'lm.arpa:7: not a number'
    """
    name = "standard input" if path == "-" else os.fspath(path)
    return WfstlmError(f"{name}: {cause}" if line is None else f"{name}:{line}: {cause}")


def require(condition: object, message: str) -> None:
    """Refuse an argument unless `condition` holds."""
    if not condition:
        raise WfstlmError(message)


def some(names: list[str], most: int = 5) -> str:
    """Name the first few items of a list, for a message.

    >>> some(["a", "b", "c"], 2)
    'a, b and 1 more'
    """
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back warnings, for trial runs that would repeat them."""

    def no_warnings(record: logging.LogRecord) -> bool:
        return record.levelno != logging.WARNING

    log.addFilter(no_warnings)
    try:
        yield
    finally:
        log.removeFilter(no_warnings)
