"""A tiny Whisper with random weights and a real byte-level tokenizer."""

import torch
import transformers

from wfstlm.graph.byte_letters import GPT2

WORDS = ["the", "a", "cat", "dog", "sat", "ran", "on", "mat", "and", "The"]
LANGUAGES = ("en", "de", "fr")
TASKS = ("translate", "transcribe", "startoflm", "startofprev", "nospeech", "notimestamps")


def _tokenizer(words):
    """Each byte is a piece, and so is each start of a word after a space."""
    vocabulary, merges = {letter: byte for byte, letter in enumerate(GPT2.letters)}, []
    for word in (GPT2.encode(f" {word}") for word in words):
        for length in range(2, len(word) + 1):
            if word[:length] not in vocabulary:
                vocabulary[word[:length]] = len(vocabulary)
                merges.append((word[: length - 1], word[length - 1]))
    vocabulary["<|endoftext|>"] = len(vocabulary)
    tokenizer = transformers.WhisperTokenizer(vocab=vocabulary, merges=merges)
    names = ("startoftranscript", *LANGUAGES, *TASKS)
    tokenizer.add_tokens([f"<|{name}|>" for name in names], special_tokens=True)
    tokenizer.add_tokens([f"<|{0.02 * step:.2f}|>" for step in range(4)])
    return tokenizer


def write_tiny_whisper(
    folder, words=WORDS, seconds=30, mels=80, multilingual=True, decoder_layers=2, positions=24
):
    """Save a model into `folder`, and return the folder's name.

    It hears windows of `seconds`; 2 makes it much quicker. It has room for `positions` pieces with
    the prompt. Its text depends on the audio, is printable ASCII, and ends after some pieces.
    """
    tokenizer = _tokenizer(words)
    ids = tokenizer.get_vocab()
    end, start = ids["<|endoftext|>"], ids["<|startoftranscript|>"]
    special = {"pad_token_id": end, "bos_token_id": end, "eos_token_id": end}
    special["decoder_start_token_id"] = start
    config = transformers.WhisperConfig(
        vocab_size=len(ids),
        num_mel_bins=mels,
        d_model=64,
        encoder_layers=1,
        decoder_layers=decoder_layers,
        encoder_attention_heads=2,
        decoder_attention_heads=2,
        encoder_ffn_dim=96,
        decoder_ffn_dim=96,
        max_source_positions=50 * seconds,
        max_target_positions=positions,
        begin_suppress_tokens=None,
        init_std=0.2,
        **special,
    )
    with torch.random.fork_rng(), torch.no_grad():
        torch.manual_seed(0)
        model = transformers.WhisperForConditionalGeneration(config).eval()
        for name, parameter in model.named_parameters():
            if name.endswith("bias") or "norm" in name:
                parameter += 0.1 * torch.randn_like(parameter)
        model.proj_out.weight[256:end] *= 1.3
        # The end grows likelier with each piece.
        model.proj_out.weight[end] = direction = 0.2 * torch.randn(64)
        model.model.decoder.embed_positions.weight += torch.arange(positions)[:, None] * direction
    tasks = {
        "lang_to_id": {f"<|{code}|>": ids[f"<|{code}|>"] for code in LANGUAGES},
        "task_to_id": {task: ids[f"<|{task}|>"] for task in TASKS[:2]},
    }
    model.generation_config = transformers.GenerationConfig(
        max_length=positions,
        suppress_tokens=[*range(32), *range(127, 256), *range(start, len(ids))],
        begin_suppress_tokens=[32, end],
        no_timestamps_token_id=ids["<|notimestamps|>"],
        alignment_heads=[[decoder_layers - 1, 0], [0, 1]],
        is_multilingual=multilingual,
        **special,
        **(tasks if multilingual else {}),
    )
    model.save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    features = transformers.WhisperFeatureExtractor(feature_size=mels, chunk_length=seconds)
    features.save_pretrained(folder)
    return str(folder)
