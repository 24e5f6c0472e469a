"""Optional dependencies, and Hugging Face's hub."""

import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from wfstlm.runtime.errors import WfstlmError, error_at

_WITH_TORCH = ("audio", "hf", "neural")


def has_torch() -> bool:
    """Tell whether torch is installed, without the seconds that importing it takes."""
    return find_spec("torch") is not None


def install_hint(name: str) -> str:
    """Say how to install the extra `name`. On Linux, pip picks a torch built for CUDA."""
    hint = f"install wfstlm with its extra: pip install '.[{name}]'"
    if name in _WITH_TORCH and not has_torch():
        hint += " (first install torch's CPU build from pytorch.org, to spare gigabytes of CUDA)"
    return hint


def extra(module: str, name: str) -> Any:
    """Import an optional module, or tell the user to install the extra `name`."""
    try:
        return importlib.import_module(module)
    except (ImportError, OSError) as error:
        raise WfstlmError(f"this needs {module} ({error}); {install_hint(name)}") from None


def audio_extra(module: str) -> Any:
    return extra(module, "audio")


def onnx_runtime(extra_name: str = "audio") -> Any:
    """The onnxruntime module. Its official builds report usage unless they are told not to."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    return extra("onnxruntime", extra_name)


def first_line(error: Exception) -> str:
    """Return the start of another library's error message, to quote in one of ours."""
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:200]


@contextmanager
def hugging_face(name: str, kind: str = "CTC model", extra_name: str = "audio") -> Iterator[Any]:
    """Yield the transformers module, silenced, and report errors as failures to load `name`."""
    transformers = extra("transformers", extra_name)
    logging = transformers.utils.logging
    verbosity, bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield transformers
    except WfstlmError:
        raise
    except Exception as error:  # The hub and the model classes have no common error class.
        cause = first_line(error)
        raise error_at(name, f"cannot be loaded as a Hugging Face {kind}: {cause}") from None
    finally:
        logging.set_verbosity(verbosity)
        if bars:
            logging.enable_progress_bar()
