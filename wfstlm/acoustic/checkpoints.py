"""Loading a Hugging Face CTC checkpoint whole: in float32, with its adapter and its head."""

from pathlib import Path
from typing import Any

from wfstlm.graph.token_files import load_tokenizer
from wfstlm.io.lines import read_json
from wfstlm.runtime.errors import error_at
from wfstlm.runtime.extras import audio_extra

_HEADS = ("lm_head", "ctc_head")


def load_ctc_model(transformers: Any, name: str, language: str | None) -> Any:
    """The model `name`, with the adapter of `language` or else of its tokenizer's language.

    transformers would fill a missing head with random numbers, so such a checkpoint is refused.
    """
    import torch

    lora = Path(name, "adapter_config.json")
    about = read_json(lora) if lora.is_file() else None
    base = name if about is None else about["base_model_name_or_path"]
    # The checkpoint's own type would round float32 weights whose configuration says float16.
    precision = {} if transformers.__version__.startswith("4.") else {"dtype": torch.float32}
    model, loading = transformers.AutoModelForCTC.from_pretrained(
        base, output_loading_info=True, **precision
    )
    has_head = not any(key.startswith(_HEADS) for key in loading["missing_keys"])
    if about is not None:
        model = audio_extra("peft").PeftModel.from_pretrained(model, name).merge_and_unload()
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
