"""Choosing the backend of a CTC model: ONNX Runtime in int8, or torch in float32."""

from contextlib import suppress
from pathlib import Path

from wfstlm.acoustic.export_cache import export_path
from wfstlm.acoustic.onnx_model import OnnxModel
from wfstlm.acoustic.torch_model import TorchModel
from wfstlm.io.atomic import check_output, open_output, write_lines
from wfstlm.runtime.errors import WfstlmError, error_at, log, require
from wfstlm.runtime.extras import audio_extra, first_line, onnx_runtime

PRECISIONS = ("auto", "float32", "int8")


def check_precision(precision: str, device: str) -> None:
    require(precision in PRECISIONS, f"the precisions are {', '.join(PRECISIONS)}")
    require(precision != "int8" or device == "cpu", f"int8 runs on the CPU, not on {device!r}")


def _cached(name: str) -> OnnxModel | None:
    """Load the model's cached export. A damaged one counts as none, so that it is made again."""
    with suppress(Exception):  # The runtime's errors have no common class.
        if (path := export_path(name)) is not None and path.is_file():
            return OnnxModel(name, str(path))
    return None


def _exported(torch_model: TorchModel, path: Path | None) -> OnnxModel:
    """Export to `path`. A failed check is noted beside it, so that later runs skip the work."""
    if path is None:
        raise WfstlmError("its revision is not known, so its export cannot be kept")
    if (refusal := path.with_suffix(".refused")).is_file():
        raise WfstlmError(refusal.read_text("utf-8").strip())
    onnx_runtime()
    audio_extra("onnx")
    check_output(path)
    from wfstlm.acoustic.exporting import export_int8

    log.info("exporting %s to int8, once, into %s", torch_model.name, path.parent)
    try:
        export = export_int8(torch_model)
    except Exception as error:  # The tracer, runtime and models have no common error class.
        raise WfstlmError(f"it cannot be exported to ONNX: {first_line(error)}") from None
    if export.fault is not None:
        write_lines(refusal, [export.fault])
        raise WfstlmError(export.fault)
    with open_output(path) as file:
        file.write(export.data)
    return export.model


def load_backend(name: str, device: str, precision: str) -> OnnxModel | TorchModel:
    """Load the CTC model `name` to run on `device` in one of the `PRECISIONS`.

    `auto` means int8 on the CPU, or float32 with a warning if the model cannot be exported. On any
    other device it means float32.
    """
    check_precision(precision, device)
    if precision == "float32" or device != "cpu":
        return TorchModel(name, device)
    if (cached := _cached(name)) is not None:
        return cached
    torch_model = TorchModel(name, device)
    try:
        return _exported(torch_model, export_path(name))
    except (WfstlmError, OSError) as error:
        if precision == "int8":
            raise error_at(name, f"cannot run in int8: {error}") from None
        log.warning("%s runs in float32, which is slower: %s", name, error)
        return torch_model


def prepare_acoustic_model(name: str) -> bool:
    """Download and export a CTC model now, so that the first decoding of audio need not.

    `name` is a Hugging Face model's name or folder. Returns whether it will run in int8. If not, a
    warning says why; nothing is raised, since stored scores can be decoded without the model.
    """
    try:
        return isinstance(load_backend(name, "cpu", "auto"), OnnxModel)
    except WfstlmError as error:
        log.warning("%s", error)
        return False
