"""Tiny causal language models with random weights."""

import tokenizers
import torch
import transformers

WINDOW = 24
PIECES = ["<|end|>", ".", "!", ",", "s", " the", " The", " cat", " Cat", " sat", " Sat", " Rome", " I", " dog", " Dog", "a", " "]  # fmt: skip
PIECES += [*"bcdeghiknortuz<>CDRTZ"]


def saved(folder, module):
    backend = tokenizers.Tokenizer(tokenizers.models.Unigram([(p, -1.0) for p in PIECES], 0))
    backend.decoder = tokenizers.decoders.Fuse()
    transformers.PreTrainedTokenizerFast(
        tokenizer_object=backend, bos_token=PIECES[0], eos_token=PIECES[0]
    ).save_pretrained(folder)
    module.eval().save_pretrained(folder)
    return f"hf:{folder}"


def tiny(kind="gpt2", **sizes):
    torch.manual_seed(0)
    sizes = sizes or {"n_embd": 16, "n_layer": 2, "n_head": 2, "n_positions": WINDOW}
    config = transformers.AutoConfig.for_model(
        kind,
        vocab_size=len(PIECES),
        initializer_range=0.25,
        bos_token_id=0,
        eos_token_id=0,
        **sizes,
    )
    return transformers.AutoModelForCausalLM.from_config(config).eval()
