"""The fallback of the packed products, for a numba whose internals have changed."""

import os
import subprocess
import sys

import pytest

_SCRIPT = """
import numpy as np
{damage}
from wfstlm_kernels.neural.packed_matmul import _LARGEST_WEIGHT as most, ROWS, _multiply_all, pack
rng = np.random.default_rng(0)
weight, levels = rng.integers(-most, most + 1, (45, 24)), rng.integers(-127, 128, (3 * ROWS, 24))
weight[:, 0] = most
for int8 in {precisions}:
    matrix = pack(weight.astype("f4"), np.ones(45, "f4"), np.arange(45), int8)
    operands = (levels + 128).astype("u1").view("i1") if int8 else (levels / 127).astype("f4")
    out = np.empty((len(levels), 64), "f4")
    _multiply_all(matrix, operands, out)
    assert np.abs(out[:, :45] - 1 - levels @ weight.T / 127).max() < 2e-3
    print(type(matrix).__name__)
"""
_TILE = "from wfstlm_kernels.neural import simd_tile\n"
_DAMAGE = {
    "import": "import sys; sys.modules['wfstlm_kernels.neural.simd_tile'] = None",
    "typing": _TILE + "simd_tile.tile = simd_tile.intrinsic(lambda context: None)",
    "lowering": _TILE + "del simd_tile.cgutils",
    "result": _TILE + "simd_tile._multiply_add = lambda builder, total, left, right: total",
}


def multiply_in_new_process(cache, damage="", precisions=(True,)):
    script = _SCRIPT.format(damage=damage, precisions=precisions)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "NUMBA_DISABLE_JIT": "0"}
    run = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return run.stdout.split(), run.stderr


@pytest.mark.parametrize(
    ("stage", "precisions"), [("import", [False]), ("typing", [True, False]), ("result", [True])]
)
def test_a_failure_gives_one_warning_and_the_right_products(tmp_path, stage, precisions):
    kinds, log = multiply_in_new_process(tmp_path, _DAMAGE[stage], precisions)
    assert kinds == ["PlainMatrix"] * len(precisions)
    assert log.count("fast matrix products do not work") == 1


def test_the_cache_keeps_the_two_builds_apart(tmp_path):
    assert multiply_in_new_process(tmp_path, _DAMAGE["lowering"])[0] == ["PlainMatrix"]
    kinds, log = multiply_in_new_process(tmp_path)
    assert kinds == ["Matrix"]
    assert "compiling" in log and "do not work" not in log
    assert multiply_in_new_process(tmp_path) == (["Matrix"], "")


def test_an_unknown_intrinsic_is_refused_before_llvm_aborts():
    from llvmlite import ir

    from wfstlm_kernels.neural.simd_tile import _check_intrinsic

    function_type = ir.FunctionType(ir.FloatType(), [ir.FloatType()])
    _check_intrinsic("llvm.sqrt.f32", function_type)
    with pytest.raises(LookupError):
        _check_intrinsic("llvm.x86.withdrawn", function_type)
