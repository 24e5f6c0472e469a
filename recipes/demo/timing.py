"""Stages that show their command, and say how long they took."""

import os
import shlex
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from recipes.common import Stages, wfstlm_command


def _cpu_seconds() -> float:
    """The time of this process and of its finished children."""
    return sum(os.times()[:4])


class TimedStages(Stages):
    def run(self, name: str, make: Callable[[Path], object]) -> Path:
        def timed_make(path: Path) -> None:
            wall, cpu = time.perf_counter(), _cpu_seconds()
            make(path)
            wall, cpu = time.perf_counter() - wall, _cpu_seconds() - cpu
            print(f"made {name} in {wall:.1f} s ({cpu:.1f} s of CPU)\n", file=sys.stderr)

        return super().run(name, timed_make)

    def command(self, arguments: str, output: str) -> Path:
        """Print and run `wfstlm ARGUMENTS -o OUTPUT` in the work folder."""

        def make(_: Path) -> None:
            words = [*shlex.split(arguments), "-o", output]
            print(f"$ wfstlm {shlex.join(words)}", flush=True)
            if status := subprocess.run(wfstlm_command(*words), cwd=self.folder).returncode:
                sys.exit(status)  # The command has said what went wrong.

        return self.run(output, make)
