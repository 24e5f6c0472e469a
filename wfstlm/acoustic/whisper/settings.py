"""What a Whisper checkpoint says about its pieces, its prompt and its languages."""

import re
from dataclasses import dataclass
from typing import Any

from wfstlm.graph.whisper_models import model_json, whisper_pieces
from wfstlm.runtime.errors import WfstlmError

_ENGLISH_ONLY_PIECES = 51864


@dataclass(frozen=True)
class WhisperSettings:
    """All that decoding needs besides the network. An export stores it as JSON."""

    pieces: list[str]  # The bytes of each, as Latin-1.
    start: int
    end: int
    no_speech: int
    task: list[int]  # The prompt after the start and the language.
    languages: dict[str, int]  # The piece of each code. An English-only model has none.
    codes: dict[str, str]  # The code of each language's name.
    language: str | None  # The one that it was fine-tuned for.
    suppressed: list[int]
    suppressed_first: list[int]
    alignment_heads: list[list[int]]  # The heads of each layer of the decoder that follow the time.
    frames: int
    positions: int

    @property
    def most_pieces(self) -> int:
        """The positions that the prompt leaves."""
        return self.positions - 1 - bool(self.languages) - len(self.task)

    def code(self, language: str) -> str:
        """Return the code of a language that the model knows, given its code or English name."""
        name = language.strip("<|>").lower()
        code = name if name in self.languages else self.codes.get(name, name)
        if code in (self.languages or ["en"]):
            return code
        if not self.languages:
            raise WfstlmError(f"it knows only English, not {language!r}")
        known = " ".join(sorted(self.languages))
        raise WfstlmError(f"it knows no language {language!r}; its codes are {known}")


def _alignment_heads(listed: Any, config: Any) -> list[list[int]]:
    """A distilled model may still list its teacher's heads, so a list must fit as a whole."""
    layers, heads = range(config.decoder_layers), range(config.decoder_attention_heads)
    if not listed or not all(layer in layers and head in heads for layer, head in listed):
        listed = [(layer, head) for layer in layers[len(layers) // 2 :] for head in heads]
    return [sorted({head for at, head in listed if at == layer}) for layer in layers]


def _fine_tuned_language(stated: dict[str, Any], languages: dict[str, int]) -> str | None:
    """Older checkpoints force a language's piece. All inherit English, so that says nothing."""
    if isinstance(language := stated.get("language"), str):
        return language.strip("<|>").lower()
    forced = dict(stated.get("forced_decoder_ids") or ()).get(1)
    return next((c for c, piece in languages.items() if piece == forced and c != "en"), None)


def read_settings(
    transformers: Any, tokenizer: Any, name: str, base: str, config: Any
) -> WhisperSettings:
    """Read the settings of the model `name`, which is `base` or an adapter for it.

    The ids of the prompt come from the tokenizer, since generation configurations are often stale.
    """
    stated = model_json(base, "config.json")
    for source in dict.fromkeys((base, name)):
        generation = model_json(source, "generation_config.json")
        stated |= {key: value for key, value in generation.items() if value is not None}
    pieces = whisper_pieces(tokenizer, config.vocab_size)
    special = {
        match[1]: piece
        for text, piece in tokenizer.get_vocab().items()
        if (match := re.fullmatch(r"<\|(.+)\|>", text)) and piece < len(pieces)
    }
    codes = dict(transformers.models.whisper.tokenization_whisper.TO_LANGUAGE_CODE)
    languages, task = {}, [special["notimestamps"]]
    if stated.get("is_multilingual", len(pieces) != _ENGLISH_ONLY_PIECES):
        known = {*codes.values(), *(text.strip("<|>") for text in stated.get("lang_to_id", ()))}
        languages = {code: piece for code, piece in special.items() if code in known}
        task.insert(0, special["translate" if stated.get("task") == "translate" else "transcribe"])
    language = _fine_tuned_language(stated, languages) or ""
    language = codes.get(language, language)
    end = special["endoftext"]

    def listed(key: str) -> set[int]:
        return {piece for piece in stated.get(key) or () if 0 <= piece < len(pieces)}

    no_text = {piece for piece, text in enumerate(pieces) if not text}
    return WhisperSettings(
        pieces=[text.decode("latin-1") for text in pieces],
        start=special["startoftranscript"],
        end=end,
        no_speech=special.get("nospeech") or special["nocaptions"],
        task=task,
        languages=dict(sorted(languages.items())),
        codes=codes,
        language=language if language in languages else None,
        suppressed=sorted((listed("suppress_tokens") | no_text) - {end}),
        suppressed_first=sorted(listed("begin_suppress_tokens")),
        alignment_heads=_alignment_heads(stated.get("alignment_heads"), config),
        frames=config.max_source_positions,
        positions=config.max_target_positions,
    )
