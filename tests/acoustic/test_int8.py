import base64
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import torch
import transformers

import wfstlm
from acoustic_models import save_tiny_model
from toys import TOKENS
from wfstlm.acoustic import exporting, onnx_model
from wfstlm.acoustic.backends import prepare_acoustic_model
from wfstlm.acoustic.convolutions import matrix_products
from wfstlm.acoustic.ctc_model import CtcModel
from wfstlm.acoustic.export_cache import export_path
from wfstlm.acoustic.synthetic_speech import synthetic_speech

onnx = pytest.importorskip("onnx")

SIZES = {
    "hidden_size": 64,
    "num_hidden_layers": 1,
    "num_attention_heads": 2,
    "intermediate_size": 96,
}


def small_model(kind="Wav2Vec2", **settings):
    """Wide enough to be quantised."""
    torch.manual_seed(0)
    if kind != "Wav2Vec2Bert":
        settings = {"conv_dim": [32] * 7, "num_conv_pos_embeddings": 8, **settings}
    config = getattr(transformers, f"{kind}Config")(vocab_size=len(TOKENS), **SIZES, **settings)
    return getattr(transformers, f"{kind}ForCTC")(config).eval()


def saved(folder, model):
    model.save_pretrained(save_tiny_model(folder))
    return str(folder)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("WFSTLM_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def name(tmp_path):
    return saved(tmp_path / "model", small_model())


def error_of_int8(name):
    samples = synthetic_speech(1.7, 16000, seed=5)
    exact, found = (
        CtcModel(name, "cpu", each).backend.logits(samples) for each in ("float32", "int8")
    )
    return np.std(exact - found) / np.std(exact - exact.mean(0))


@pytest.mark.parametrize("norm", ["group", "layer"])
@pytest.mark.parametrize("length", [400, 4321])
def test_products_equal_the_convolutions(norm, length):
    model = small_model(feat_extract_norm=norm, conv_bias=True)
    samples = torch.randn(1, length) + 0.5
    with torch.no_grad():
        for parameter in model.wav2vec2.feature_extractor.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
        expected = model.wav2vec2.feature_extractor(samples)
        with matrix_products(model) as products:
            found = model.wav2vec2.feature_extractor(samples)
    assert len(products) == 7
    torch.testing.assert_close(found, expected, atol=1e-3, rtol=1e-3)


def test_int8_is_near_float32_despite_a_huge_channel(tmp_path):
    model = small_model(do_stable_layer_norm=True, feat_extract_norm="layer")
    layer = model.wav2vec2.encoder.layers[0]
    with torch.no_grad():
        layer.feed_forward.output_dense.weight *= 50
        layer.final_layer_norm.weight[3], layer.final_layer_norm.bias[7] = 300, 300
        layer.feed_forward.intermediate_dense.weight[:, [3, 7]] /= 300
    name = saved(tmp_path / "model", model)
    assert 0 < error_of_int8(name) < 0.05
    kinds = [node.op_type for node in onnx.load(export_path(name)).graph.node]
    assert (kinds.count("MatMulIntegerToFloat"), kinds.count("QuantizeLinear")) == (
        8 * 3 + 6,
        8 * 3 + 4,
    )


@pytest.mark.parametrize("kind", ["Hubert", "WavLM", "Wav2Vec2Bert"])
def test_other_architectures(tmp_path, kind):
    name = saved(tmp_path / "model", small_model(kind))
    if kind == "Wav2Vec2Bert":
        transformers.SeamlessM4TFeatureExtractor().save_pretrained(name)
    assert 0 < error_of_int8(name) < 0.05


def test_a_cached_export_needs_no_torch_and_any_jobs_agree(name, trigram, tmp_path):
    wfstlm.build_graph(trigram, tokens=name).save(graph := tmp_path / "graph")
    for seed, seconds in enumerate((0.6, 1.1, 0.3)):
        soundfile.write(tmp_path / f"{seed}.wav", synthetic_speech(seconds, 16000, seed), 16000)
    paths, decoder = sorted(tmp_path.glob("*.wav")), wfstlm.Decoder(graph, beam=3)
    together = wfstlm.decode_speech(decoder, paths, jobs=2)
    alone = [wfstlm.decode_speech(decoder, path, jobs=1)[0] for path in paths]
    assert list(map(wfstlm.best_path, together)) == list(map(wfstlm.best_path, alone))
    program = (
        "import sys, wfstlm; graph, audio = sys.argv[1:];"
        "(found,) = wfstlm.decode_speech(wfstlm.Decoder(graph, beam=3), audio);"
        "print(wfstlm.best_path(found).score, {'torch', 'transformers'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", program, graph, paths[0]], text=True)
    assert output == f"{wfstlm.best_path(alone[0]).score} set()\n"


def test_a_damaged_export_or_a_changed_model_is_exported_again(name):
    assert prepare_acoustic_model(name)
    whole = (path := export_path(name)).read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    assert prepare_acoustic_model(name) and path.read_bytes() == whole
    model = small_model()
    model.lm_head.weight.data *= -1
    model.save_pretrained(name)
    assert export_path(name) != path and error_of_int8(name) < 0.05


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("cache", "cannot be written"),
        ("runtime", "needs onnxruntime"),
        ("tracer", "cannot be exported to ONNX: division by zero"),
        ("accuracy", "int8 changes its scores"),
    ],
)
def test_float32_stands_in_with_one_line(name, cache, monkeypatch, caplog, fault, cause):
    if fault == "cache":
        cache.write_text("not a folder")
    elif fault == "runtime":
        monkeypatch.setitem(sys.modules, "onnxruntime", None)
    elif fault == "tracer":
        monkeypatch.setattr(torch.onnx, "export", lambda *_, **__: 1 / 0)
    else:
        monkeypatch.setattr(exporting, "_MOST_ERROR", 1e-6)
    monkeypatch.setattr("wfstlm.runtime.errors.log.propagate", True)
    samples = synthetic_speech(0.5, 16000, seed=0)
    found = CtcModel(name, "cpu").backend.logits(samples)
    (line,) = [each.getMessage() for each in caplog.records if each.levelname == "WARNING"]
    assert "runs in float32" in line and cause in line
    assert np.array_equal(found, CtcModel(name, "cpu", "float32").backend.logits(samples))
    if fault == "accuracy":
        monkeypatch.delattr(exporting, "export_int8")  # The refusal is remembered.
    with pytest.raises(wfstlm.WfstlmError, match=f"cannot run in int8: .*{cause}"):
        CtcModel(name, "cpu", "int8")
    assert not export_path(name).exists()


def test_bad_settings(name, tmp_path):
    with pytest.raises(wfstlm.WfstlmError, match="precisions are auto, float32, int8"):
        CtcModel(name, "cpu", "int4")
    with pytest.raises(wfstlm.WfstlmError, match="int8 runs on the CPU"):
        CtcModel(name, "cuda", "int8")
    shutil.copytree(name, bare := tmp_path / "bare", ignore=shutil.ignore_patterns("*.safetensors"))
    assert not prepare_acoustic_model(str(bare))


def test_the_largest_products_are_exact_on_this_cpu():
    trial = onnx.parser.parse_model(
        f"""<ir_version: 8, opset_import: ["" : 17]>
        g (uint8[8, 8] a) => (int32[8, 8] y) <int8[8, 8] b = {{{"127," * 63}127}}>
        {{ y = MatMulInteger(a, b) }}"""
    )
    assert onnx.load_from_string(base64.b64decode(onnx_model._TRIAL)).graph == trial.graph
    session = onnx_model.open_session(trial.SerializeToString())
    assert (session.run(None, {"a": np.full((8, 8), 255, np.uint8)})[0] == 8 * 255 * 127).all()
