"""Loading a Hugging Face checkpoint whole: in float32, with its adapter and its head."""

from pathlib import Path
from typing import Any

from wfstlm.graph.token_files import load_tokenizer
from wfstlm.graph.whisper_models import ADAPTER_CONFIG, model_json
from wfstlm.io.lines import read_json
from wfstlm.runtime.errors import error_at, some
from wfstlm.runtime.extras import audio_extra

_HEADS = ("lm_head", "ctc_head")


def _load(transformers: Any, kind: Any, name: str, lora: dict[str, Any]) -> tuple[Any, list[str]]:
    """The model, and the weights that it lacks. `lora` is its adapter's configuration, or {}."""
    import torch

    base = lora["base_model_name_or_path"] if lora else name
    # The checkpoint's own type would round float32 weights whose configuration says float16.
    precision = {} if transformers.__version__.startswith("4.") else {"dtype": torch.float32}
    model, loading = kind.from_pretrained(base, output_loading_info=True, **precision)
    if lora:
        model = audio_extra("peft").PeftModel.from_pretrained(model, name).merge_and_unload()
    return model, sorted(loading["missing_keys"])


def load_whisper_model(transformers: Any, name: str) -> tuple[Any, str]:
    """The model `name`, and the name of its base model: another one if it is a LoRA adapter."""
    lora = model_json(name, ADAPTER_CONFIG)
    model, missing = _load(transformers, transformers.WhisperForConditionalGeneration, name, lora)
    if missing:
        raise error_at(name, f"not a whole Whisper model: it lacks {some(missing, 2)}")
    return model, lora.get("base_model_name_or_path", name)


def load_ctc_model(transformers: Any, name: str, language: str | None) -> Any:
    """The model `name`, with the adapter of `language` or else of its tokenizer's language.

    transformers would fill a missing head with random numbers, so such a checkpoint is refused.
    """
    lora = Path(name, ADAPTER_CONFIG)
    about = read_json(lora) if lora.is_file() else {}
    model, missing = _load(transformers, transformers.AutoModelForCTC, name, about)
    has_head = not any(key.startswith(_HEADS) for key in missing)
    if about:
        has_head |= any(head in (about.get("modules_to_save") or ()) for head in _HEADS)
    elif getattr(model.config, "adapter_attn_dim", None) is not None:
        target_language = getattr(load_tokenizer(transformers, name, language), "target_lang", None)
        try:
            if target_language is not None:
                model.load_adapter(target_language)
                has_head = True
        except OSError:
            if language is not None:
                raise
            # A model that was fine-tuned for one language may have its adapter built in.
    if not has_head:
        raise error_at(
            name, "the checkpoint has no CTC head; give one that was fine-tuned for recognition"
        )
    return model
