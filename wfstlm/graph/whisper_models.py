"""Telling a Whisper checkpoint from other sources of tokens, and reading its pieces."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from wfstlm.graph.byte_letters import GPT2
from wfstlm.graph.token_files import Tokens, model_name, split_language
from wfstlm.io.lines import read_json
from wfstlm.runtime.errors import error_at
from wfstlm.runtime.extras import audio_extra

ADAPTER_CONFIG = "adapter_config.json"
# Each of OpenAI's three tokenizers is known by its number of pieces.
_TOKENIZERS = {
    51864: "openai/whisper-tiny.en",
    51865: "openai/whisper-tiny",
    51866: "openai/whisper-large-v3",
}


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


def whisper_tokenizer(transformers: Any, name: str) -> Any:
    """The model's tokenizer, or else its base model's, or else OpenAI's of the same size.

    A trainer's checkpoints often have none, and transformers then makes an empty one.
    """
    config = model_json(name, "config.json", ADAPTER_CONFIG)
    if base := config.get("base_model_name_or_path"):
        config = model_json(base, "config.json")
    for source in filter(None, (name, base, _TOKENIZERS.get(config.get("vocab_size", 0)))):
        with suppress(Exception):  # The hub and the tokenizers have no common error class.
            tokenizer = transformers.AutoTokenizer.from_pretrained(source)
            if "<|notimestamps|>" in tokenizer.get_vocab() and len(tokenizer) > len(GPT2.letters):
                return tokenizer
    raise error_at(name, "it has no readable tokenizer; copy in that of the model it was made from")


def whisper_pieces(tokenizer: Any, count: int) -> list[bytes]:
    """The UTF-8 text of the first `count` pieces. It is empty for timestamps and special tokens."""
    byte_of = {ord(letter): byte for byte, letter in enumerate(GPT2.letters)}
    added, pieces = tokenizer.added_tokens_decoder, [b""] * count
    for text, piece in tokenizer.get_vocab().items():
        if piece >= count or re.fullmatch(r"<\|.+\|>", text):
            continue
        if piece not in added:
            pieces[piece] = text.translate(byte_of).encode("latin-1")
        elif not added[piece].special:  # A word that was added in fine-tuning is plain text.
            pieces[piece] = text.encode()
    return pieces
