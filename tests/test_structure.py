"""Rules of the source that no linter has."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import wfstlm

ROOT = Path(wfstlm.__file__).parent


def test_no_package_imports_an_underscore_name_of_another():
    found = []
    for path in ROOT.rglob("*.py"):
        package = ["wfstlm", path.relative_to(ROOT).parts[0]]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[:2] != package:
                found += [
                    (path.name, name.name) for name in node.names if re.match("_[^_]", name.name)
                ]
    assert not found


@pytest.mark.parametrize("name", wfstlm.__all__)
def test_public_docstrings_name_every_parameter(name):
    value = getattr(wfstlm, name)
    members = {name: value} if name != "WfstlmError" else {}
    if inspect.isclass(value):
        members |= {k: v for k, v in vars(value).items() if k[0] != "_" and inspect.isfunction(v)}
    for label, member in members.items():
        documented = inspect.getdoc(member if label == name else getattr(value, label)) or ""
        parameters = set(inspect.signature(member).parameters) - {"self", "args", "kwargs"}
        missing = [p for p in parameters if p[0] != "_" and not re.search(rf"\b{p}\b", documented)]
        assert documented and not missing, (label, missing)
