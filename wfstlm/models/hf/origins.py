"""Where a transformer comes from: the hub, a folder, or a file of ours."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wfstlm.io.container import Container, Format, container_of
from wfstlm.io.streams import open_input
from wfstlm.lm.loading import HF_PREFIX
from wfstlm.lm.storage import (
    Stored,
)
from wfstlm.runtime.errors import error_at, log
from wfstlm.runtime.extras import extra, hugging_face

PREFIX = HF_PREFIX
FORMAT = Format("hf", 1)

_KIND = "causal language model"
_WEIGHTS = "weights/"


@dataclass(frozen=True)
class Parts:
    """A transformers module, a tokenizer of the `tokenizers` library, and two special pieces."""

    module: Any
    tokenizer: Any
    bos: int | None
    eos: int | None


@dataclass(frozen=True)
class Named:
    """A model on the hub, or in a folder that was last changed at `changed`."""

    name: str
    changed: int = 0

    def read(self) -> Parts:
        with hugging_face(PREFIX + self.name, _KIND, "hf") as transformers:
            module, report = transformers.AutoModelForCausalLM.from_pretrained(
                self.name, trust_remote_code=False, output_loading_info=True
            )
            if report["missing_keys"]:
                raise ValueError(f"it has no weights for {min(report['missing_keys'])}")
            reader = transformers.AutoTokenizer.from_pretrained(self.name, trust_remote_code=False)
            return Parts(module, reader.backend_tokenizer, reader.bos_token_id, reader.eos_token_id)

    def stored(self) -> Stored:
        return {"name": self.name}, {}


def named(name: str) -> Named:
    """Give the origin that `hf:NAME` stands for. A folder gets its full path."""
    folder = Path(name).expanduser()
    if name and folder.is_dir():
        changed = max((path.stat().st_mtime_ns for path in folder.glob("*.*")), default=0)
        return Named(str(folder.resolve()), changed)
    if not name or name.startswith(("/", ".", "~")):
        raise error_at(PREFIX + name, "no such folder; write hf:FOLDER or hf:OWNER/NAME")
    return Named(name)


def announce_download(name: str) -> None:
    """Say so if opening the model `name` will fetch it from the hub."""
    if not Path(name).expanduser().is_dir():
        hub = extra("huggingface_hub", "hf")
        with suppress(ValueError):  # Opening the model will tell what is wrong with its name.
            is_cached = isinstance(hub.try_to_load_from_cache(name, "config.json"), str)
            if not is_cached and not hub.constants.HF_HUB_OFFLINE:
                log.info("downloading %s from Hugging Face to %s", name, hub.constants.HF_HUB_CACHE)


@dataclass(frozen=True)
class Place:
    """A model within a file, and the file's `index`, which has its checksums."""

    path: Path
    prefix: str
    meta: str
    index: str

    def open(self) -> "Packed":
        with open_input(self.path) as source:
            whole = container_of(source)
        if json.dumps(whole.index) != self.index:
            raise error_at(self.path, "the file has changed since it was opened")
        head = {"kind": FORMAT.kind, "version": FORMAT.version, "meta": json.loads(self.meta)}
        return _packed(whole.part(self.prefix, head))


@dataclass(frozen=True, eq=False)
class Packed:
    """A fine-tuned model as data. One that is mapped from a file has a `place`."""

    name: str
    meta: dict[str, Any]
    arrays: dict[str, Any]
    place: Place | None = None

    def read(self) -> Parts:
        import torch

        with hugging_face(self.name, _KIND, "hf") as transformers, torch.random.fork_rng([]):
            config = transformers.AutoConfig.for_model(**_plain(self.meta["config"]))
            module = transformers.AutoModelForCausalLM.from_config(config, trust_remote_code=False)
            for name, tensor in _tensors(module.float()).items():
                tensor.copy_(torch.from_numpy(self.arrays[_WEIGHTS + name]).view(tensor.shape))
            text = self.arrays["tokenizer"].tobytes().decode()
            tokenizer = extra("tokenizers", "hf").Tokenizer.from_str(text)
            return Parts(module, tokenizer, self.meta["bos"], self.meta["eos"])

    def stored(self) -> Stored:
        return self.meta, self.arrays


Origin = Named | Packed


def to_send(origin: Origin) -> Origin | Place:
    """What to pickle for another process. A model that is mapped from a file goes as its place."""
    return (origin.place if isinstance(origin, Packed) else None) or origin


def received(sent: Origin | Place) -> Origin:
    return sent.open() if isinstance(sent, Place) else sent


def pack(parts: Parts, base: str) -> Packed:
    """Pack the model `parts`, which was fine-tuned from the one called `base`."""
    config = _plain(json.loads(parts.module.config.to_json_string(use_diff=False)))
    arrays = {"tokenizer": np.frombuffer(bytearray(parts.tokenizer.to_str().encode()), np.uint8)}
    for name, tensor in _tensors(parts.module).items():
        arrays[_WEIGHTS + name] = tensor.float().cpu().numpy().flatten()
    meta = {"base": base, "config": config, "bos": parts.bos, "eos": parts.eos}
    return Packed(f"fine-tuned {base}", meta, arrays)


def stored_origin(stored: Container) -> Origin:
    stored.expect(FORMAT)
    return named(stored.field("name", str)) if "name" in stored.meta else _packed(stored)


def _packed(stored: Container) -> Packed:
    for name, kind in (("base", str), ("config", dict)):
        stored.field(name, kind)
    arrays = {"tokenizer": stored.array("tokenizer", np.uint8)}
    for key in stored.index:
        if key.startswith(stored.prefix + _WEIGHTS):
            name = key.removeprefix(stored.prefix)
            arrays[name] = stored.array(name, np.float32)
    path, meta, index = stored.mapped_path, json.dumps(stored.meta), json.dumps(stored.index)
    place = None if path is None else Place(path, stored.prefix, meta, index)
    return Packed(str(stored.path), stored.meta, arrays, place)


def _tensors(module: Any) -> dict[str, Any]:
    """Give the weights by name. Of tied weights, only the first is given."""
    tensors = module.state_dict(keep_vars=True)
    first = {id(tensor): name for name, tensor in reversed(tensors.items())}
    return {name: tensor.detach() for name, tensor in tensors.items() if first[id(tensor)] == name}


def _plain(config: dict[str, Any]) -> dict[str, Any]:
    """Drop the private settings, and those by which transformers fetches code."""
    return {
        key: _plain(value) if isinstance(value, dict) else value
        for key, value in config.items()
        if not key.startswith("_")
        and "implementation" not in key
        and key not in ("auto_map", "quantization_config")
    }
