"""Loading a CTC model in int8 or float32, and preparing any acoustic model ahead of its use."""

from wfstlm.acoustic.onnx_model import OnnxModel
from wfstlm.acoustic.precisions import Export, load_in_precision
from wfstlm.acoustic.precisions import check_precision as check_precision
from wfstlm.acoustic.torch_model import TorchModel
from wfstlm.acoustic.whisper.model import load_whisper
from wfstlm.graph.whisper_models import is_whisper
from wfstlm.runtime.errors import WfstlmError, log


def _export(model: TorchModel) -> Export[OnnxModel]:
    from wfstlm.acoustic.exporting import export_int8

    return export_int8(model)


def load_backend(name: str, device: str, precision: str) -> OnnxModel | TorchModel:
    """Load the CTC model `name` to run on `device`, as `load_in_precision` says."""
    return load_in_precision(
        name, device, precision, TorchModel, lambda path: OnnxModel(name, str(path)), _export
    )


def prepare_acoustic_model(name: str) -> bool:
    """Download and export a model now, so that the first decoding of audio need not.

    `name` is the name or folder of a Hugging Face CTC or Whisper model. Returns whether it will run
    in int8. If not, a warning says why; nothing is raised, since a graph is of use without it.
    """
    try:
        if is_whisper(name):
            return not load_whisper(name).uses_torch
        return isinstance(load_backend(name, "cpu", "auto"), OnnxModel)
    except WfstlmError as error:
        log.warning("%s", error)
        return False
