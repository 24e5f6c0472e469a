"""The class of every command, which checks its outputs against its inputs before it runs.

An option is an output if it is `-o` or its value is called OUT. Any other text may name an input,
unless its value's name says that it is no file. So a new command is guarded as it stands.
"""

import re
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from wfstlm.cli.help_sections import SectionedCommand
from wfstlm.io.guard import Guard, claim, guarding, identity, note_read
from wfstlm.io.streams import format_suffix
from wfstlm.runtime.errors import require

# By command, the outputs that are a new version of an input, and so may take its place.
IN_PLACE = {
    "prune": {"output": "ngram"},
    "convert": {"output": "ngram"},
    "mix": {"output": "models"},
    "distill": {"output": "baseline"},
    "train memoizer": {"output": "update"},
    "decode": {"save_weights": "weights"},
    "rescore": {"save_weights": "weights", "lattices": "source"},
    "lattice convert": {"output": "source"},
    "lattice prune": {"output": "source"},
    "lattice determinize": {"output": "source"},
}

_arguments: ContextVar[dict[str, Any]] = ContextVar("arguments")
_NO_EFFECT = ("jobs", "scheduler", "as_json")

_NO_FILE = re.compile(r"N|T|ID|SIZE|CODE|TOKEN|NAME|ADDRESS|.*[|,].*")
_PREFIX = re.compile(r"(?:(?:ark|scp)(?:,\w+)*|hf):\s*")
_MODEL_FILE = re.compile(r".*\.(json|safetensors|bin|pt|model|onnx)|(merges|vocab)\.txt")


def result_arguments() -> dict[str, Any]:
    """Return the arguments of the running command that can change its result, by name."""
    return {name: value for name, value in _arguments.get().items() if name not in _NO_EFFECT}


def is_output(parameter: Any) -> bool:
    return parameter.name == "output" or parameter.metavar == "OUT"


def _paths(value: Any) -> Iterator[str]:
    """Yield the files or folders that an argument may name, without `ark:`, `scp:` or `hf:`."""
    for text in value if isinstance(value, list | tuple) else [value]:
        if isinstance(text, str) and text not in ("", "-"):
            prefix = None if identity(text) else _PREFIX.match(text)
            yield text[prefix.end() :] if prefix else text


def _name_inputs(guard: Guard, inputs: dict[str, list[str]]) -> None:
    for path in (path for paths in inputs.values() for path in paths):
        if file := identity(path):
            guard.named[file] = path
            note_read(path)
        elif identity(Path(path, "config.json")):  # Other libraries read a model's folder.
            for each in sorted(Path(path).iterdir()):
                if _MODEL_FILE.fullmatch(each.name):
                    note_read(each)


def _is_in_place(output: str, role: str | None, inputs: dict[str, list[str]]) -> bool:
    """Whether `output` is an input in this role alone, and their names ask for one format."""
    same = [
        name == role and format_suffix(path) == format_suffix(output)
        for name, paths in inputs.items()
        for path in paths
        if Path(path).exists() and Path(output).exists() and Path(path).samefile(output)
    ]
    return bool(same) and all(same)


class GuardedCommand(SectionedCommand):
    """A command that refuses to write over its inputs."""

    def invoke(self, ctx: Any) -> Any:
        inputs, outputs = dict[str, list[str]](), dict[str, str]()
        for parameter in self.params:
            name = parameter.name or ""
            paths = list(_paths(ctx.params.get(name)))
            if is_output(parameter):
                outputs |= {name: paths[0]} if paths else {}
            elif _NO_FILE.fullmatch(parameter.metavar or ""):
                inputs[name] = [path for path in paths if identity(Path(path, "config.json"))]
            elif name != "checkpoint":  # A checkpoint is both read and written.
                inputs[name] = paths
        roles = IN_PLACE.get(ctx.command_path.partition(" ")[2], {})
        token = _arguments.set(ctx.params)
        try:
            with guarding() as guard:
                _name_inputs(guard, inputs)
                for name, path in outputs.items():
                    if _is_in_place(path, roles.get(name), inputs):
                        guard.in_place.add(str(Path(path).resolve()))
                    other = claim(path)
                    require(other is None, f"two outputs have the same name: {other} and {path}")
                return super().invoke(ctx)
        finally:
            _arguments.reset(token)
