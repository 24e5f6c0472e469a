"""The public interface is pinned in interface.json. Add to that file; never take from it.

`python tests/stored/test_interface.py` adds what is new.
"""

import inspect
import json
from pathlib import Path

import typer

import wfstlm
from wfstlm.cli.main import app

PINNED = Path(__file__).with_name("interface.json")


def parameters(function):
    """Those that can be given by position have it."""
    listed = [p for p in inspect.signature(function).parameters.values() if p.name[0] != "_"]
    return [
        p.name if p.kind == p.KEYWORD_ONLY else f"{place}:{p.name}"
        for place, p in enumerate(listed)
    ]


def library():
    for name in wfstlm.__all__:
        value = getattr(wfstlm, name)
        yield name, [] if value is wfstlm.WfstlmError else parameters(value)
        for member, own in vars(value).items() if inspect.isclass(value) else ():
            if member[0] != "_":
                yield f"{name}.{member}", parameters(own) if inspect.isfunction(own) else []


def commands(command, path):
    yield (
        path,
        [flag for p in command.params for flag in (*p.opts, *p.secondary_opts) if flag[0] == "-"],
    )
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def interface():
    return dict([*library(), *commands(typer.main.get_command(app), "wfstlm")])


def flat(listing):
    return {(name, item) for name, items in listing.items() for item in ["", *items]}


def test_nothing_that_was_released_is_gone():
    assert not flat(json.loads(PINNED.read_text())) - flat(interface())


def test_all_that_is_public_is_pinned():
    assert not flat(interface()) - flat(json.loads(PINNED.read_text()))


if __name__ == "__main__":
    pinned = json.loads(PINNED.read_text()) if PINNED.exists() else {}
    for name, items in interface().items():
        pinned[name] = list(dict.fromkeys([*pinned.get(name, []), *items]))
    rows = (f" {json.dumps(name)}: {json.dumps(items)}" for name, items in sorted(pinned.items()))
    PINNED.write_text("{\n" + ",\n".join(rows) + "\n}\n")
