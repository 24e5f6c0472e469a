"""A transformer, loaded and checked, on a device."""

import inspect
from functools import lru_cache
from typing import Any

import numpy as np
import torch

from wfstlm.models.hf.origins import PREFIX, Named, Origin, Place, received, to_send
from wfstlm.models.hf.pieces import Pieces
from wfstlm.runtime.devices import torch_device
from wfstlm.runtime.errors import error_at
from wfstlm_kernels.core.jit import Array, BoolArray

_WIDEST_WINDOW = 1024  # Attention costs the square of this, and gains little beyond it.
_WINDOW_SETTINGS = ("max_position_embeddings", "max_seq_len", "sliding_window")


class Transformer:
    """A causal transformer with its tokenizer, which threads may share.

    It pickles as its origin, which a process then reads once.
    """

    def __init__(self, origin: Origin, precision: str = "float32", device: str = "cpu") -> None:
        self.origin, self.precision, self.device = origin, precision, torch_device(device)
        self.name = PREFIX + origin.name if isinstance(origin, Named) else origin.name
        self.parts = origin.read()
        self.module = self.parts.module.float().eval().requires_grad_(False)
        config = self.module.config.get_text_config()
        limits = (getattr(config, name, None) or 0 for name in _WINDOW_SETTINGS)
        self.window: int = min([_WIDEST_WINDOW, *(limit for limit in limits if limit > 1)])
        self._parameters = inspect.signature(self.module.forward).parameters
        # The releases of transformers differ in this name.
        self._cache = next(
            (key for key in ("past_key_values", "cache") if key in self._parameters), ""
        )
        size = self.parts.tokenizer.get_vocab_size()
        if not 2 < size <= config.vocab_size:
            raise error_at(self.name, f"has {config.vocab_size} outputs for {size} word pieces")
        self.pieces, self.size = Pieces(self.parts, size), size
        self.reads_trees = self._probe()
        self.module.to(self.device, getattr(torch, precision))

    def _probe(self) -> bool:
        """Refuse a model that looks ahead. Returns whether it reads a tree, a part at a time."""
        a, b, c, d = range(self.size // 2 - 2, self.size // 2 + 2)
        one, other = (self.logits(np.array(row), np.arange(3)) for row in ([a, b, c], [a, b, d]))
        tolerance = 1e-3 * float(one.std())
        if not (one[:2] - other[:2]).abs().max() <= tolerance:
            raise error_at(self.name, "is no causal language model: it looks at later words")
        # Other kinds of attention add masks of their own, which go by the place in the input.
        attention = self.module.config._attn_implementation  # noqa: SLF001
        if attention != "sdpa" or "position_ids" not in self._parameters or not self._cache:
            return False
        visible = np.tri(4, dtype=bool)
        visible[3, 2] = False
        try:
            cache = new_cache()
            self.logits(np.array([a]), np.array([0]), visible[:1, :1], cache)
            tree = self.logits(np.array([b, c, d]), np.array([0, 2]), visible[1:], cache)
        except (RuntimeError, ValueError, TypeError, IndexError, AttributeError):
            return False
        return bool((tree - other[1:]).abs().max() <= tolerance)

    def tensor(self, array: Array) -> torch.Tensor:
        """Copy an array of integers to the network's device."""
        return torch.tensor(array, dtype=torch.int64, device=self.module.device)

    @torch.inference_mode()
    def logits(
        self, pieces: Array, rows: Array, visible: BoolArray | None = None, cache: Any = None
    ) -> torch.Tensor:
        """Return the logits after each of `pieces[rows]`.

        The pieces are a text, or else a tree in which piece i attends to j if `visible[i, j]`.
        The first columns of `visible` are the positions in `cache`, to which the pieces are added.
        """
        more: dict[str, Any] = {"use_cache": cache is not None}
        if cache is not None:
            more[self._cache] = cache
        if visible is not None:
            dtype = self.module.dtype
            mask = torch.zeros(visible.shape, dtype=dtype)
            mask.masked_fill_(torch.from_numpy(~visible), torch.finfo(dtype).min)
            more["attention_mask"] = mask.to(self.module.device)[None, None]
            more["position_ids"] = self.tensor(visible.sum(axis=1) - 1)[None]
        if selects := "logits_to_keep" in self._parameters:
            more["logits_to_keep"] = self.tensor(rows)
        logits = self.module(self.tensor(pieces)[None], **more).logits[0, :, : self.size]
        return (logits if selects else logits[self.tensor(rows)]).float()

    @torch.inference_mode()
    def advance(self, texts: Array, cache: Any) -> tuple[torch.Tensor, Any]:
        """Return the logits after each row of `texts`, and the updated key-value cache.

        `cache` is None, or holds all but the last column of `texts`.
        """
        more: dict[str, Any] = {"logits_to_keep": 1} if "logits_to_keep" in self._parameters else {}
        if self._cache:
            more |= {self._cache: cache, "use_cache": True}
        output = self.module(self.tensor(texts if cache is None else texts[:, -1:]), **more)
        cache = getattr(output, self._cache, None)
        usable = hasattr(cache, "reorder_cache")
        return output.logits[:, -1, : self.size].float(), cache if usable else None

    @torch.inference_mode()
    def keep_rows(self, cache: Any, rows: Array) -> None:
        """Select these rows of a key-value cache, in place."""
        if cache is not None:
            cache.reorder_cache(self.tensor(rows))

    def window_start(self, position: int) -> int:
        """Return the first piece that `position` attends to. A full window moves on by half."""
        half = self.window // 2
        return max((position - self.window) // half + 1, 0) * half

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (to_send(self.origin), self.precision, str(self.device))


def new_cache() -> Any:
    """Return an empty key-value cache that keeps every position."""
    from transformers import DynamicCache

    return DynamicCache()


@lru_cache(2)
def _unpickled(origin: Origin | Place, precision: str, device: str) -> Transformer:
    return Transformer(received(origin), precision, device)
