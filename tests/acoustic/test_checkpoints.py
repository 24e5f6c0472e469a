"""Checkpoints in half precision, with adapters, and without a head."""

import json

import numpy as np
import pytest
import torch
import transformers
from safetensors.torch import save_file

import wfstlm
from acoustic_models import save_tiny_model
from toys import TOKENS
from wfstlm.acoustic.backends import load_backend
from wfstlm.acoustic.synthetic_speech import synthetic_speech

SAMPLES = synthetic_speech(1, 16000, seed=3)


def rebuilt(folder, **settings):
    config = transformers.Wav2Vec2Config.from_pretrained(save_tiny_model(folder), **settings)
    return transformers.Wav2Vec2ForCTC(config).eval()


def check(name, model, precision="float32"):
    features = transformers.Wav2Vec2FeatureExtractor()(
        SAMPLES, sampling_rate=16000, return_tensors="pt"
    )
    with torch.no_grad():
        expected = model(**features).logits[0].numpy()
    backend = load_backend(str(name), "cpu", precision)
    error = np.abs(backend.logits(SAMPLES) - expected).mean() / expected.std()
    assert error < (1e-5 if precision == "float32" else 0.05)
    return backend


@pytest.mark.parametrize(
    ("half", "precision"), [(torch.float16, "int8"), (torch.bfloat16, "float32")]
)
def test_half_precision(tmp_path, half, precision):
    (model := rebuilt(tmp_path)).to(half).save_pretrained(tmp_path)
    check(tmp_path, model.float(), precision)


def test_a_checkpoint_without_a_head_is_refused(tmp_path):
    rebuilt(tmp_path).wav2vec2.save_pretrained(tmp_path)
    with pytest.raises(wfstlm.WfstlmError, match="no CTC head"):
        load_backend(str(tmp_path), "cpu", "auto")


def test_convolutional_adapters_lengthen_the_frames(tmp_path):
    (model := rebuilt(tmp_path, add_adapter=True)).save_pretrained(tmp_path)
    assert check(tmp_path, model).frame_seconds == 0.16


def test_the_adapter_of_a_language(tmp_path, trigram):
    model = rebuilt(tmp_path, adapter_attn_dim=4, do_stable_layer_norm=True)
    model.save_pretrained(tmp_path)
    model.init_adapter_layers()
    model.lm_head = torch.nn.Linear(16, len(german := (*TOKENS, "Ä")))
    own = {k: v for k, v in model.state_dict().items() if "adapter_layer" in k or "lm_head" in k}
    save_file(own, tmp_path / "adapter.deu.safetensors")
    ids = {k: {name: i for i, name in enumerate(v)} for k, v in (("eng", TOKENS), ("deu", german))}
    (vocab := tmp_path / "vocab.json").write_text(json.dumps(ids))
    for language, name, precision in (
        ("eng", f"{tmp_path}:deu", "int8"),
        ("deu", tmp_path, "float32"),
    ):
        transformers.Wav2Vec2CTCTokenizer(str(vocab), target_lang=language).save_pretrained(
            tmp_path
        )
        assert check(name, model, precision).tokens(False).names == german
        assert wfstlm.build_graph(trigram, tokens=name).tokens == german


def test_a_lora_adapter(tmp_path, trigram):
    peft = pytest.importorskip("peft")
    model = transformers.Wav2Vec2ForCTC.from_pretrained(base := save_tiny_model(tmp_path / "base"))
    config = peft.LoraConfig(
        target_modules=["v_proj"], modules_to_save=["lm_head"], init_lora_weights=False
    )
    (model := peft.get_peft_model(model, config).eval()).save_pretrained(lora := tmp_path / "lora")
    transformers.Wav2Vec2Processor.from_pretrained(base).save_pretrained(lora)
    assert check(lora, model).tokens(False).names[: len(TOKENS)] == TOKENS
