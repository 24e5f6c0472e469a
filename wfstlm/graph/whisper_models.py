"""Telling a Whisper checkpoint from other sources of tokens, without loading it."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from wfstlm.graph.token_files import Tokens, model_name, split_language
from wfstlm.io.lines import read_json
from wfstlm.runtime.extras import audio_extra

ADAPTER_CONFIG = "adapter_config.json"


def model_json(name: str, *files: str) -> dict[str, Any]:
    """Read the first of `files` that the model's folder or hub repository has, or return {}.

    The hub is asked only if none of them has been downloaded.
    """
    if Path(name).is_dir():
        paths = (Path(name, file) for file in files)
        return next((read_json(path) for path in paths if path.is_file()), {})
    hub = audio_extra("huggingface_hub")
    for fetch in (hub.try_to_load_from_cache, hub.hf_hub_download):
        for file in files:
            with suppress(Exception):  # The hub's errors have no common class.
                if isinstance(path := fetch(name, file), str):
                    return read_json(path)
    return {}


def is_whisper(name: Tokens) -> bool:
    """Whether `name` is the folder or hub name of a Whisper model, or of a LoRA adapter for one."""
    if (model := model_name(name)) is None:
        return False
    with suppress(Exception):  # Loading the model will say what is wrong with it.
        config = model_json(split_language(model)[0], "config.json", ADAPTER_CONFIG)
        if base := config.get("base_model_name_or_path"):
            config = model_json(base, "config.json")
        return config.get("model_type") == "whisper"
    return False
