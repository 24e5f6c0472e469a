"""Choosing how a model runs: through ONNX Runtime in int8, or through torch in float32."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from wfstlm.acoustic.export_cache import export_path
from wfstlm.io.atomic import check_output, open_output, write_lines
from wfstlm.runtime.errors import WfstlmError, error_at, log, require
from wfstlm.runtime.extras import audio_extra, first_line, onnx_runtime

PRECISIONS = ("auto", "float32", "int8")

Float32 = TypeVar("Float32")
Int8 = TypeVar("Int8")


@dataclass(frozen=True)
class Export(Generic[Int8]):
    """The bytes of ONNX files by suffix, the model that they make, and why it is unfit, if so."""

    files: Mapping[str, bytes]
    model: Int8
    fault: str | None


def check_precision(precision: str, device: str) -> None:
    require(precision in PRECISIONS, f"the precisions are {', '.join(PRECISIONS)}")
    require(precision != "int8" or device == "cpu", f"int8 runs on the CPU, not on {device!r}")


def _exported(name: str, model: Float32, make_export: Callable[[Float32], Export[Int8]]) -> Int8:
    """Export into the cache. A failed check is noted there, so that later runs skip the work."""
    if (path := export_path(name)) is None:
        raise WfstlmError("its revision is not known, so its export cannot be kept")
    if (refusal := path.with_suffix(".refused")).is_file():
        raise WfstlmError(refusal.read_text("utf-8").strip())
    onnx_runtime()
    audio_extra("onnx")
    check_output(path)
    log.info("exporting %s to int8, once, into %s", name, path.parent)
    try:
        export = make_export(model)
    except Exception as error:  # The tracer, runtime and models have no common error class.
        raise WfstlmError(f"it cannot be exported to ONNX: {first_line(error)}") from None
    if export.fault is not None:
        write_lines(refusal, [export.fault])
        raise WfstlmError(export.fault)
    for suffix, data in export.files.items():
        with open_output(path.with_suffix(suffix)) as file:
            file.write(data)
    return export.model


def load_in_precision(
    name: str,
    device: str,
    precision: str,
    load_float32: Callable[[str, str], Float32],
    load_export: Callable[[Path], Int8],
    make_export: Callable[[Float32], Export[Int8]],
) -> Float32 | Int8:
    """Load the model `name` to run on `device` in one of the `PRECISIONS`.

    `auto` means int8 on the CPU, or float32 with a warning if the model cannot be exported. On any
    other device it means float32. A damaged export counts as none, so that it is made again.
    """
    check_precision(precision, device)
    if precision == "float32" or device != "cpu":
        return load_float32(name, device)
    with suppress(Exception):  # The runtime's errors have no common class.
        if (path := export_path(name)) is not None and path.is_file():
            return load_export(path)
    model = load_float32(name, device)
    try:
        return _exported(name, model, make_export)
    except (WfstlmError, OSError) as error:
        if precision == "int8":
            raise error_at(name, f"cannot run in int8: {error}") from None
        log.warning("%s runs in float32, which is slower: %s", name, error)
        return model
