"""What the readers and writers of all formats pass on: lattices, or errors that name one."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from wfstlm.io.lines import text_blocks, tidy
from wfstlm.io.streams import BUFFER, Source, StrPath
from wfstlm.lattice.lattice import Lattice
from wfstlm.runtime.errors import WfstlmError, error_at

Found = Lattice | WfstlmError
Append = Callable[[Lattice], None]


class LineError(WfstlmError):
    """A cause that belongs to one line of the file being read."""

    def __init__(self, cause: str, line: int) -> None:
        super().__init__(cause)
        self.line = line


def bad_lattice(path: StrPath, name: str, cause: Exception, line: int | None = None) -> WfstlmError:
    """Return the error `path:line: name: cause`.

    Its `__cause__` is the cause without the place, so that errors of one cause can be grouped.
    """
    text, line = str(cause), cause.line if isinstance(cause, LineError) else line
    place = re.escape(str(error_at(path, "")).removesuffix(": "))
    if named := re.match(rf"{place}(?::(\d+))?: ", text):
        text, line = text[named.end() :], int(named[1]) if named[1] else line
    plain = WfstlmError(text)
    error = error_at(path, f"{name}: {plain}", line)
    error.__cause__ = plain
    return error


def attempt(
    path: StrPath, name: str, make: Callable[[], Lattice], line: int | None = None
) -> Found:
    """Return the lattice that `make` builds, or its error.

    Costs that overflow are reported as such an error, so numpy's warnings are turned off.
    """
    try:
        with np.errstate(all="ignore"):
            return make()
    except WfstlmError as cause:
        return bad_lattice(path, name, cause, line)


def every_line(source: Source) -> Iterator[str]:
    """Yield each line, stripped, including the blank ones.

    The file is read in small blocks, so that few good lines are lost before a damaged part.
    """
    for _, block in text_blocks(source, size=BUFFER):
        yield from map(str.strip, tidy(block.decode()).split("\n")[:-1])
