"""Optional dependencies, and Hugging Face's hub."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from wfstlm.io.errors import WfstlmError, error_at


def audio_extra(module: str) -> Any:
    """A module of the `audio` extra."""
    try:
        return importlib.import_module(module)
    except (ImportError, OSError) as error:
        raise WfstlmError(
            f"this needs {module} ({error}); install wfstlm with its extra: pip install '.[audio]'"
        ) from None


@contextmanager
def hugging_face(name: str) -> Iterator[Any]:
    """The transformers module, made quiet, to load the model `name` with."""
    transformers = audio_extra("transformers")
    logging = transformers.utils.logging
    verbosity, bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield transformers
    except WfstlmError:
        raise
    except Exception as error:  # The hub, the network and each model class raise their own.
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0][:200]
        raise error_at(name, f"cannot be loaded as a Hugging Face CTC model: {cause}") from None
    finally:
        logging.set_verbosity(verbosity)
        if bars:
            logging.enable_progress_bar()
