"""Stages that say how long they took."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

from recipes.common import Stages


class TimedStages(Stages):
    def run(self, name: str, make: Callable[[Path], object]) -> Path:
        def timed_make(path: Path) -> None:
            wall, cpu = time.perf_counter(), time.process_time()
            make(path)
            wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
            print(f"made {name} in {wall:.1f} s ({cpu:.1f} s of CPU)", file=sys.stderr)

        return super().run(name, timed_make)
