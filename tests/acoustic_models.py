"""A CTC model small enough for tests."""

import json

import torch
import transformers

from toys import TOKENS


def save_tiny_model(folder):
    """A wav2vec2 with random weights, in a folder as the hub would give it."""
    folder.mkdir(exist_ok=True)
    (folder / "vocab.json").write_text(
        json.dumps({name: index for index, name in enumerate(TOKENS)})
    )
    torch.manual_seed(0)
    sizes = {
        "hidden_size": 16,
        "num_hidden_layers": 1,
        "num_attention_heads": 2,
        "intermediate_size": 16,
    }
    config = transformers.Wav2Vec2Config(vocab_size=len(TOKENS), conv_dim=[8] * 7, **sizes)
    transformers.Wav2Vec2ForCTC(config).save_pretrained(folder)
    transformers.Wav2Vec2FeatureExtractor().save_pretrained(folder)
    transformers.Wav2Vec2CTCTokenizer(str(folder / "vocab.json")).save_pretrained(folder)
    return folder
