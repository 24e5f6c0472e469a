"""The `wfstlm` command: its subcommands, and how it ends."""

import gc
import logging
import os
import re
import signal
import sys
from typing import Annotated, NoReturn

import typer

import wfstlm
from wfstlm.cli import (
    align,
    build,
    compile,
    convert,
    count,
    decode,
    distill,
    graph,
    info,
    lattice,
    lattice_draw,
    mix,
    normalize,
    ppl,
    prune,
    report,
    rescore,
    sample,
    train,
    wer,
)
from wfstlm.cli.shared import new_group
from wfstlm.io.guard import OverwriteError
from wfstlm.runtime.errors import WfstlmError, log

app = new_group()
app.add_typer(train.app, name="train")
lattice.app.command("draw")(lattice_draw.run)
app.add_typer(lattice.app, name="lattice")
_MODELS = (count, normalize, ppl, sample, distill, mix, prune, convert, info)
for module in (build, *_MODELS, graph, decode, align, rescore, wer, report, compile):
    app.command(module.__name__.rpartition(".")[2])(module.run)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"wfstlm {wfstlm.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Distil language models, compile graphs, decode speech and rescore lattices.

    \b
    Example:
      wfstlm train ngram text.txt --order 4 -o lm.wlm
      wfstlm graph lm.wlm --tokens facebook/wav2vec2-base-960h -o graph
      wfstlm decode graph recordings/ -o hyp.txt
    """


class _Messages(logging.Handler):
    """Prints the log. It looks up standard error each time, to print above a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        marked = record.levelno >= logging.WARNING and record.name == log.name
        prefix = f"wfstlm: {record.levelname.lower()}: " if marked else ""
        print(prefix + " ".join(record.getMessage().splitlines()), file=sys.stderr)


def _spread_models(arguments: list[str]) -> list[str]:
    """Let `rescore --lm A B` mean `--lm A --lm B`. Lattices not named apart come last."""
    if arguments[:1] != ["rescore"]:
        return arguments
    spread: list[str] = []
    added, named = [], False
    for argument in arguments:
        is_value = not re.match("-.", argument)
        if is_value and spread[-2:-1] == ["--lm"]:
            added.append(len(spread))
            spread.append("--lm")
        elif is_value and spread and not re.match("-(?!-json)[^=]+$", spread[-1]):
            named = True
        spread.append(argument)
    if added and not named:
        del spread[added[-1]]
    return spread


def run(arguments: list[str]) -> int:
    """Run a command, and return its exit status."""
    handler, level = _Messages(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        status = app(_spread_models(arguments or ["--help"]), "wfstlm", standalone_mode=False)
        sys.stdout.flush()
        return status or 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + 13
    except (KeyboardInterrupt, typer.Abort):
        return 128 + signal.SIGINT
    except (WfstlmError, OverwriteError, OSError) as error:
        log.error("%s", error)
        return 1
    except MemoryError:
        log.error("out of memory")
        return 1
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer does not export its usage error.
            raise
        command = getattr(getattr(error, "ctx", None), "command_path", "wfstlm")
        log.error("%s See '%s --help'.", error.format_message().rstrip(".") + ".", command)
        return 2
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def main() -> NoReturn:
    # Unwinding removes temporary files, which the default action would leave.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    # OpenMP's threads spin long before they sleep, which slows torch severalfold on a busy machine.
    os.environ.setdefault("GOMP_SPINCOUNT", "5000")
    # Loading numba makes many lasting objects. Collecting among them slows both start and exit.
    gc.set_threshold(200_000)
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
