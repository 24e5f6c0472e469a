"""Where the int8 exports of acoustic models are kept between runs."""

import os
import re
from pathlib import Path

import xxhash

from wfstlm.graph.token_files import split_language
from wfstlm.graph.whisper_models import ADAPTER_CONFIG
from wfstlm.runtime.extras import audio_extra

EXPORT_VERSION = 2  # Raise it when a change to the export makes the older ones wrong or worse.
_MODEL_FILES = (".json", ".safetensors", ".bin", ".model", ".txt")


def _revision(name: str) -> str | None:
    """A hash of a folder's files, or the commit of a hub model that has been downloaded."""
    if not Path(name).is_dir():
        cached = audio_extra("huggingface_hub").try_to_load_from_cache
        try:
            configs = [cached(name, file) for file in ("config.json", ADAPTER_CONFIG)]
        except ValueError:  # Not a model's name, as loading it will say.
            return None
        return next((Path(path).parent.name for path in configs if isinstance(path, str)), None)
    digest = xxhash.xxh3_128()
    for path in sorted(Path(name).iterdir()):
        if path.suffix in _MODEL_FILES and path.is_file():
            digest.update(os.fsencode(path.name))
            with path.open("rb") as file:
                while piece := file.read(1 << 22):
                    digest.update(piece)
    return digest.hexdigest()


def export_path(name: str) -> Path | None:
    """The place for the export of the model as it now is, or None if it is not on this machine."""
    if (revision := _revision(split_language(name)[0])) is None:
        return None
    caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    cache = Path(os.environ.get("WFSTLM_CACHE") or Path(caches, "wfstlm"))
    label = re.sub(r"[^\w.-]", "_", Path(name).name, flags=re.ASCII)[-60:]
    return cache / "acoustic" / f"{label}-{revision}-v{EXPORT_VERSION}.onnx"
