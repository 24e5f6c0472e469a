"""What an installation gets."""

import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def test_the_wheel_holds_every_file_of_both_packages_and_nothing_else():
    builder = pytest.importorskip("hatchling.builders.wheel").WheelBuilder(str(ROOT))
    wanted = {
        path.relative_to(package.parent).as_posix()
        for package in (ROOT / "wfstlm", ROOT / "kernels/wfstlm_kernels")
        for path in package.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    held = {file.distribution_path for file in builder.recurse_included_files()}
    assert held == wanted
    assert {"wfstlm/evaluate/page/report.js", "wfstlm/py.typed"} <= held


def test_torch_comes_only_with_extras():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert not [each for each in project["dependencies"] if each.startswith("torch")]
    for extra in ("audio", "hf", "neural"):
        assert any(each.startswith("torch") for each in project["optional-dependencies"][extra])
