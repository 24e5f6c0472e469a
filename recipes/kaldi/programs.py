"""Running Kaldi's programs, which are found on PATH."""

import shlex
import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

INSTALL = "micromamba create -p DIR -c conda-forge 'kaldi=*=cpu*', and add DIR/bin to PATH"


def installed() -> bool:
    return shutil.which("gmm-latgen-faster") is not None


def shell(pipeline: str, folder: Path | None = None) -> subprocess.CompletedProcess[str]:
    """Run a pipeline in a folder. If a program fails, the error has the end of the log."""
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", pipeline],
        cwd=folder,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        raise RuntimeError(f"{pipeline}\nfailed:\n{done.stderr[-3000:]}")
    return done


def run(*words: object) -> subprocess.CompletedProcess[str]:
    """Run one program, with one argument for each word."""
    return shell(shlex.join(map(str, words)))


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """A folder beside `path`, which gets that name once it is complete."""
    temporary = path.with_name(f"{path.name}.tmp")
    shutil.rmtree(temporary, ignore_errors=True)
    temporary.mkdir(parents=True)
    yield temporary
    temporary.rename(path)


def folder_stage(fill: Callable[..., object], *arguments: object) -> Callable[[Path], None]:
    """A stage that calls `fill` with an empty folder and the arguments."""

    def make(path: Path) -> None:
        with new_folder(path) as folder:
            fill(folder, *arguments)

    return make


def write_lines(path: Path, lines: object) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines))


def read_table(path: Path) -> dict[str, list[str]]:
    """The fields of each line, by its first."""
    return {key: rest for key, *rest in map(str.split, path.read_text().splitlines())}
