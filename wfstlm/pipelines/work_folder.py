"""The folder in which a build keeps its finished stages, and the clock that goes with it."""

import json
import time
from pathlib import Path
from typing import Any, TypeVar

from wfstlm.io.atomic import check_folder, write_lines
from wfstlm.io.lines import read_json
from wfstlm.runtime.errors import error_at, log

Value = TypeVar("Value", int, float, str)

_VERSION, PROGRESS = 1, "progress.json"


class WorkFolder:
    """What earlier runs of the same job have decided and finished, and how long that took.

    The job has `seconds` in all. This run began at `started`, by `time.monotonic`.
    """

    def __init__(self, path: Path, job: str, seconds: float, started: float) -> None:
        check_folder(path, PROGRESS)
        self.path, self._seconds, self._started = path, seconds, started
        self._state: dict[str, Any] = {"version": _VERSION, "job": job, "spent": 0.0}
        # A run that failed before its first stage, as for a mistyped teacher, left nothing to keep.
        if path.exists() and any(file.name != PROGRESS for file in path.iterdir()):
            stored = read_json(path / PROGRESS)
            valid = isinstance(stored, dict) and isinstance(stored.get("spent"), float)
            if not valid or (stored.get("version"), stored.get("job")) != (_VERSION, job):
                raise error_at(path, "comes from another job; delete it to start again")
            self._state, self._started = stored, started - stored["spent"]
            log.info("resuming from %s", path)
        self.note()

    def left(self, share: float = 1.0) -> float:
        """The seconds until this share of the job's time is spent."""
        return self._started + share * self._seconds - time.monotonic()

    def recall(self, name: str, first: Value) -> Value:
        """The value that was noted under `name`. If there is none, `first` is noted now."""
        if type(self._state.get(name)) is not type(first):
            self.note(**{name: first})
        return self._state[name]

    def note(self, **values: float | str) -> None:
        """Keep `values` and the time spent so far, for a run that resumes."""
        self._state |= {**values, "spent": time.monotonic() - self._started}
        write_lines(self.path / PROGRESS, [json.dumps(self._state)])
