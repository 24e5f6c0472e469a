import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
import transformers

from wfstlm import WfstlmError
from wfstlm.acoustic.audio import audio_blocks
from wfstlm.acoustic.backends import prepare_acoustic_model
from wfstlm.acoustic.export_cache import export_path
from wfstlm.acoustic.synthetic_speech import synthetic_speech
from wfstlm.acoustic.whisper.model import load_whisper
from wfstlm.graph.whisper_models import is_whisper
from whisper_models import write_tiny_whisper

WINDOWS = [
    synthetic_speech(seconds, 16000, seed) for seed, seconds in enumerate((2, 0.3, 1.1, 1.5))
]


@pytest.fixture(scope="module")
def name(tmp_path_factory):
    return write_tiny_whisper(tmp_path_factory.mktemp("whisper"), seconds=2, positions=48)


@pytest.fixture(scope="module")
def exact(name):
    return load_whisper(name, precision="float32")


@pytest.fixture
def copy(name, tmp_path):
    return Path(shutil.copytree(name, tmp_path / "copy"))


def greedy(model, windows, language=None):
    steps = model.start(windows, language)
    texts, live, found = [[] for _ in windows], np.arange(len(windows)), steps.first
    for _ in range(model.most_pieces):
        best = found.logprobs.argmax(2)
        going = np.flatnonzero(best[:, 0] != model.end)
        if not len(live := live[going]):
            break
        for window, piece in zip(live, best[going, 0], strict=True):
            texts[window].append(int(piece))
        found = steps.step(going, np.zeros((len(going), 1), np.int32), best[going])
    return texts


def reference(name, windows):
    model = transformers.WhisperForConditionalGeneration.from_pretrained(name).eval()
    extract = transformers.AutoFeatureExtractor.from_pretrained(name)
    return model, extract(windows, sampling_rate=16000, return_tensors="pt").input_features


def generated(name, windows, **options):
    model, features = reference(name, windows)
    end = model.generation_config.eos_token_id
    return [[p for p in row if p < end] for row in model.generate(features, **options).tolist()]


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize("language", [None, "de"])
def test_greedy_steps_equal_generate(name, exact, language):
    found = greedy(exact, WINDOWS, language)
    assert found == generated(name, WINDOWS, language=language, task="transcribe")
    assert len(set(map(len, found))) > 1


@pytest.mark.parametrize("shape", [{"multilingual": False}, {"mels": 128, "decoder_layers": 1}])
def test_other_shapes_equal_generate(tmp_path, shape):
    name = write_tiny_whisper(tmp_path, seconds=2, **shape)
    model = load_whisper(name, precision="float32")
    task = {"task": "transcribe"} if "mels" in shape else {}
    assert greedy(model, WINDOWS[:2]) == generated(name, WINDOWS[:2], **task)
    if not task:
        assert model.start(WINDOWS[:1], "English").languages == ["en"]
        with pytest.raises(WfstlmError, match="knows only English, not 'de'"):
            model.start(WINDOWS, "de")


def test_real_speech_equals_generate():
    folder, name = Path(os.environ.get("WFSTLM_DATA", ""), "earnings/dev"), "openai/whisper-tiny"
    if not folder.is_dir() or not is_whisper(name):
        pytest.skip("needs WFSTLM_DATA and whisper-tiny")
    clips = [np.concatenate([*audio_blocks(p, 16000)]) for p in sorted(folder.iterdir())[:2]]
    found = greedy(load_whisper(name, precision="float32"), clips)
    assert found == generated(name, clips) and min(map(len, found)) > 3


@pytest.mark.parametrize("zeros", [None, torch.zeros])
def test_a_random_beam_equals_whole_texts_scored_afresh(name, exact, zeros, monkeypatch):
    """Hypotheses fork and die, their number changes, the cache grows, and windows drop out."""
    if zeros:  # The caches are tensors, as they are on a GPU.
        monkeypatch.setattr(exact.network, "zeros", zeros)
    random, steps = np.random.default_rng(0), exact.start(WINDOWS, "fr")
    ids = transformers.AutoTokenizer.from_pretrained(name).get_vocab()
    prompt = [ids[f"<|{x}|>"] for x in ("startoftranscript", "fr", "transcribe", "notimestamps")]
    texts, live = np.tile(prompt, (4, 1, 1)), np.arange(4)
    for step in range(exact.most_pieces):
        going = np.array({5: [1, 2, 3], 30: [0, 2]}.get(step, range(len(live))))
        parents = random.integers(texts.shape[1], size=(len(going), random.integers(2, 7)))
        pieces = random.integers(32, 127, parents.shape)
        found, live = steps.step(going, parents, pieces), live[going]
        texts = np.concatenate([texts[going[:, None], parents], pieces[..., None]], 2)
    model, features = reference(name, WINDOWS)
    model.set_attn_implementation("eager")
    for place, window in enumerate(live):
        with torch.no_grad():
            whole = model(
                features[[window] * texts.shape[1]],
                decoder_input_ids=torch.tensor(texts[place]),
                output_attentions=True,
            )
        no_speech = whole.logits[0, 0].softmax(0)[ids["<|nospeech|>"]]
        assert steps.no_speech[window] == pytest.approx(float(no_speech), rel=1e-2)
        whole.logits[..., model.generation_config.suppress_tokens] = -np.inf
        expected = whole.logits[:, -1].log_softmax(1)
        np.testing.assert_allclose(found.logprobs[place], expected, atol=5e-3)
        weights = (whole.cross_attentions[1][:, 0] + whole.cross_attentions[0][:, 1])[:, -1]
        weights[:, len(WINDOWS[window]) // 320 :] = 0
        np.testing.assert_allclose(
            found.attention[place], weights / weights.sum(1, True), atol=1e-3
        )


def test_languages(name, exact):
    model, features = reference(name, WINDOWS)
    codes = {piece: text[2:-2] for text, piece in model.generation_config.lang_to_id.items()}
    detected = [codes[piece] for piece in model.detect_language(features).tolist()]
    assert exact.start(WINDOWS, None).languages == detected
    assert exact.start(WINDOWS[:1], "German").languages == ["de"]
    assert load_whisper(f"{name}:fr", precision="float32").language_code(None) == "fr"
    with pytest.raises(WfstlmError, match=r"knows no language 'xx'; its codes are de en fr$"):
        exact.start(WINDOWS, "xx")


def test_pieces_and_empty_windows(name, exact):
    pieces = transformers.AutoTokenizer.from_pretrained(name).encode(" the café")
    assert b"".join(exact.pieces[piece] for piece in pieces) == " the café".encode()
    first = exact.start([np.zeros(0, np.float32)], None).first
    assert first.attention[0, 0, 0] == 1 and first.logprobs[0, 0, exact.end] == -np.inf
    assert np.exp(first.logprobs).sum() == pytest.approx(1, abs=1e-5)


def test_stale_and_missing_generation_configurations(copy, exact):
    path, expected = copy / "generation_config.json", exact.network.settings
    forced = [[1, expected.languages["fr"]]]
    edit(path, lang_to_id=None, alignment_heads=[[0, 0], [25, 3]], forced_decoder_ids=forced)
    found = load_whisper(str(copy), precision="float32").network.settings
    assert (found.language, found.alignment_heads) == ("fr", [[], [0, 1]])
    edit(path, language="german")
    assert load_whisper(str(copy), precision="float32").language_code(None) == "de"
    path.unlink()
    found = load_whisper(str(copy), precision="float32").network.settings
    assert (found.languages, found.task, found.language) == (
        expected.languages,
        expected.task,
        None,
    )
    assert found.suppressed == list(range(found.start, len(found.pieces)))


def test_float16_weights_and_lora(name, exact, copy, tmp_path):
    peft = pytest.importorskip("peft")

    def first(model):
        return np.exp(model.start(WINDOWS[:1], "en").first.logprobs)

    reference(name, WINDOWS)[0].half().save_pretrained(copy)
    assert 0 < abs(first(load_whisper(str(copy), precision="float32")) - first(exact)).max() < 0.02
    torch.manual_seed(0)
    config = peft.LoraConfig(target_modules=["q_proj", "v_proj"], init_lora_weights=False)
    tuned = peft.get_peft_model(reference(name, WINDOWS)[0], config)
    tuned.save_pretrained(adapter := str(tmp_path / "adapter"))
    tuned.merge_and_unload().save_pretrained(copy)
    found, merged = (first(load_whisper(str(x), precision="float32")) for x in (adapter, copy))
    assert (
        is_whisper(adapter) and abs(found - merged).max() < 1e-5 < abs(found - first(exact)).max()
    )


def test_broken_checkpoints_are_refused(copy):
    for path in copy.glob("tokenizer*"):
        path.unlink()
    with pytest.raises(WfstlmError, match="no readable tokenizer"):
        load_whisper(str(copy))
    edit(copy / "config.json", decoder_layers=3)
    with pytest.raises(WfstlmError, match="not a whole Whisper model"):
        load_whisper(str(copy))


def test_is_whisper(name, copy):
    assert is_whisper(name) and is_whisper(copy)
    edit(copy / "config.json", model_type="wav2vec2")
    assert not any(map(is_whisper, (copy, copy / "config.json", copy.parent, "no.txt", ["a", "b"])))
    (copy / "config.json").write_text("[")
    assert not is_whisper(copy)


@pytest.fixture(scope="module")
def int8(name):
    return load_whisper(name, precision="int8")


def test_int8_is_near_float32(int8, exact):
    found, expected = (model.start(WINDOWS, "en") for model in (int8, exact))
    moves = np.array([1, 3]), np.zeros((2, 3), int), np.array([[40, 50, 260], [270, 70, 80]])
    for ours, theirs in (
        (found.first, expected.first),
        (found.step(*moves), expected.step(*moves)),
    ):
        assert np.array_equal(kept := np.isfinite(ours.logprobs), np.isfinite(theirs.logprobs))
        assert 0 < np.std(ours.logprobs[kept] - theirs.logprobs[kept]) < 0.15
        assert abs(ours.attention - theirs.attention).sum(2).mean() < 0.15


def test_int8_scores_do_not_depend_on_the_batch(int8):
    """Other windows have more hypotheses, so the search pads this one's by repeating the last."""

    def scores(windows, most):
        own, other = np.random.default_rng(0), np.random.default_rng(1)
        steps, count, width, found = int8.start(windows, None), len(windows), 1, []
        for step in range(int8.most_pieces):
            going = np.arange(count)[int(count > 1 and step % 15 == 14) :]
            count, before, width = len(going), width, own.integers(1, 5)
            moves = np.stack([own.integers(before, size=width), own.integers(32, 127, width)])
            moves = np.pad(moves, ((0, 0), (0, other.integers(most))), "edge")[:, None].repeat(
                count, 1
            )
            moves[0, :-1] = np.minimum(np.arange(moves.shape[2]), before - 1)
            found += [each[-1, :width].tobytes() for each in steps.step(going, *moves)]
        return found

    assert scores(WINDOWS, 12) == scores(WINDOWS[-1:], 1)


def test_threads_share_a_model(int8):
    with ThreadPoolExecutor(4) as pool:
        found = [text for (text,) in pool.map(lambda window: greedy(int8, [window]), WINDOWS)]
    assert found == greedy(int8, WINDOWS)


def test_a_cached_export_needs_no_torch(name, int8):
    program = (
        "import sys, numpy; from wfstlm.acoustic.whisper.model import load_whisper;"
        "first = load_whisper(sys.argv[1]).start([numpy.ones(999)], None).first;"
        "print(first.logprobs.max(), {'torch', 'transformers'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", program, name], text=True)
    assert output == f"{int8.start([np.ones(999)], None).first.logprobs.max()!s} set()\n"


def test_a_lost_part_of_the_export_is_made_again(name, int8):
    whole = (path := export_path(name).with_suffix(".encoder.onnx")).read_bytes()
    path.unlink()
    assert prepare_acoustic_model(name) and path.read_bytes() == whole
