"""Compiling kernels before they are needed, in other processes: numba uses one core in each."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from wfstlm.runtime.errors import WfstlmError
from wfstlm.runtime.progress import progress
from wfstlm.runtime.threads import job_count
from wfstlm_kernels.core.code_cache import is_stored, writable_folder
from wfstlm_kernels.search import ctc_search, hmm_search, label_synchronous

_RUNNER = "wfstlm.pipelines.toy_runs"
# The longest come first. The runner has a function for each.
_RUNS = ("ctc", "teachers", "hmm", "whisper", "lattices", "adapting", "ngrams")
_POLL_SECONDS = 0.1
_NICENESS = 10  # A build plans by timing its teacher, which compiling must not slow much.


class _Process:
    """A toy run. It ends when its standard input closes, so it never outlives this process."""

    def __init__(self, name: str) -> None:
        self.name, self._messages = name, tempfile.TemporaryFile()  # noqa: SIM115
        self.child = subprocess.Popen(
            [sys.executable, "-P", "-m", _RUNNER, name],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=self._messages,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            process_group=0,  # Ctrl-C is for the parent, which then ends the run.
        )

    def fault(self) -> str:
        """Return the last line that a failed run printed."""
        self._messages.seek(0)
        lines = self._messages.read().decode(errors="replace").strip().splitlines()
        return lines[-1] if lines else f"its process ended with status {self.child.returncode}"

    def close(self) -> None:
        try:
            self.child.communicate(timeout=5)
        except subprocess.TimeoutExpired:
            self.child.kill()
            self.child.wait()
        self._messages.close()


def compile_kernels(*, jobs: int | None = None) -> None:
    """Compile the kernels and store them, so that later runs on this kind of processor need not.

    It runs each part of the library on toy data, and downloads nothing. Kernels that are already
    stored are only loaded. See docs/compiling.md for where they go.

    Args:
        jobs: The number of processes; by default one for each core.

    Raises:
        WfstlmError: If the kernels cannot be stored, or a part of the library cannot run.
    """
    waiting, running, most = list(_RUNS), list[_Process](), job_count(jobs)
    with ExitStack() as stack, progress("compiling", len(waiting)) as advance:
        while waiting or running:
            while waiting and len(running) < most:
                running.append(_Process(waiting.pop(0)))
                stack.callback(running[-1].close)
            time.sleep(_POLL_SECONDS)
            for ended in [each for each in running if each.child.poll() is not None]:
                if ended.child.returncode:
                    raise WfstlmError(f"compiling stopped at {ended.name!r}: {ended.fault()}")
                running.remove(ended)
                advance(1)


@contextmanager
def compiling_search(kind: str, jobs: int | None) -> Iterator[None]:
    """Compile the kernels of "ctc", "hmm" or "whisper" in the background, while the block runs.

    Nothing starts if they are stored or cannot be, or if `jobs` allows one core only. What is not
    done when the block ends, or fails, is left to the first run that needs it.
    """
    last = {
        "ctc": ctc_search.search_utterances,
        "hmm": hmm_search.finish,
        "whisper": label_synchronous.advance,
    }[kind]
    with ExitStack() as stack:
        if job_count(jobs) > 1 and not is_stored(last) and writable_folder():
            with suppress(OSError):
                run = _Process(kind)
                stack.callback(run.close)
                if hasattr(os, "setpriority"):
                    os.setpriority(os.PRIO_PROCESS, run.child.pid, _NICENESS)
        yield
