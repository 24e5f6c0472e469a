"""Where `decode` and `rescore` keep their journals, and what makes two runs the same."""

import os
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import wfstlm
from wfstlm.io.guard import current_guard
from wfstlm.io.journal import Journal, digest, journal_at
from wfstlm.io.temporaries import remove_if_stale
from wfstlm.lattice.formats.detection import split_specifier
from wfstlm.lm.checkpoint import checkpoint_beside

_KEPT_SECONDS = 7 * 24 * 3600


def _in_temporary_folder(options: object) -> Path:
    """Return the journal's path for a run that writes no file, and remove stale ones beside it."""
    folder = Path(tempfile.gettempdir())
    with suppress(OSError):
        for old in folder.glob("wfstlm-*.resume"):
            if old.stat().st_mtime < time.time() - _KEPT_SECONDS:
                remove_if_stale(old)
    return folder / f"wfstlm-{digest([str(Path.cwd()), options])}.resume"


@contextmanager
def resuming(
    options: Mapping[str, object],
    outputs: Sequence[str | None],
    weight_files: Sequence[str | Path | None],
) -> Iterator[Journal | None]:
    """Open the journal of a run, beside the first of `outputs` that is a file.

    A run is known by its `options` and the files read so far. `weight_files` are left out, since a
    run may rewrite them; the weights themselves are in the keys of the records.
    """
    left_out = {os.path.realpath(path) for path in weight_files if path}
    stamps = [each for each in current_guard().stamps if os.path.realpath(each[0]) not in left_out]
    names = [os.fspath(split_specifier(each)[1]) for each in outputs if each]
    if files := [Path(name).resolve() for name in names if checkpoint_beside(name)]:
        path = files[0].with_name(f".{files[0].name[:40]}.{digest(files[0].name)[:8]}.resume")
    else:
        path = _in_temporary_folder(sorted(options.items()))
    run = digest([wfstlm.__version__, sorted(options.items()), sorted(stamps)])
    with journal_at(path, run) as journal:
        yield journal
