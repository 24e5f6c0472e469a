"""Running a transformer over many rows at once, and keeping its distribution before each word."""

import threading
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from transformers import cache_utils

from wfstlm.models.hf.layers import Layers
from wfstlm.models.hf.network import Transformer
from wfstlm.models.hf.origins import Origin, Place, received, to_send
from wfstlm.runtime.devices import torch_memory
from wfstlm_kernels.core.jit import Array, IntArray, LongArray

DRAWS = 128  # A distribution is kept as this many draws.
WARM_UP = 4  # Distributions after fewer pieces than this lack their context, and are not kept.


@dataclass(frozen=True)
class Batch:
    """Rows of pieces. If `continued`, the network replaces all that follows the warm-up."""

    rows: LongArray
    continued: bool
    seed: tuple[int, ...]


class Drawn(NamedTuple):
    """The rows that were read or written, and `DRAWS` indices into `outputs` for each word.

    Both arrays are flat. The words are those that start after the warm-up, row by row.
    """

    pieces: IntArray
    draws: Array


class Drawer:
    """Draws next pieces from a transformer whose output is restricted to `outputs`.

    The first `openers` of those start a word or end a sentence. Threads may share a drawer. It
    pickles without its network, which a worker then loads once.
    """

    def __init__(
        self, origin: Origin | Place, sample: Array, outputs: Array, openers: int,
        precision: str, device: str, layers: Layers | None = None,
    ) -> None:  # fmt: skip
        self._origin, self._layers, self._lock = received(origin), layers, threading.Lock()
        self._arguments = sample, outputs, openers, precision, device
        self._is_cut = False

    def _network(self) -> Transformer:
        sample, outputs, _, precision, device = self._arguments
        with self._lock:
            if self._layers is None:
                self._layers = Layers(Transformer(self._origin, device=device), sample, precision)
            if not self._is_cut:
                self._layers.cut_output(outputs)
                self._is_cut = True
            return self._layers.network

    @torch.inference_mode()
    def draw(self, batch: Batch) -> Drawn:
        """Read or continue a batch. The result depends only on this drawer and `batch`."""
        torch.set_num_threads(1)
        network, (_, outputs, openers, _, _) = self._network(), self._arguments
        rng, rows, cache = np.random.default_rng(batch.seed), batch.rows.copy(), None
        draws = np.empty((len(rows), rows.shape[1] - WARM_UP - 1, DRAWS), np.uint16)
        strata = torch.arange(DRAWS, device=network.device)
        with torch_memory():
            for index, column in enumerate(range(WARM_UP + 1, rows.shape[1])):
                logits, cache = network.advance(rows[:, :column], cache)
                if not index:
                    _preallocate(cache, rows.shape[1])
                sums = logits.softmax(dim=1).cumsum_(dim=1)
                uniform = torch.from_numpy(1 - rng.random((len(rows), 2), np.float32)).to(sums)
                # Systematic sampling gives each piece its share of the draws to within one.
                points = (strata + uniform[:, :1]) / DRAWS * sums[:, openers - 1 : openers]
                draws[:, index] = torch.searchsorted(sums, points).clamp_(max=openers - 1).cpu()
                if batch.continued:
                    chosen = torch.searchsorted(sums, uniform[:, 1:] * sums[:, -1:])
                    rows[:, column] = outputs[chosen[:, 0].cpu().numpy()]
        starts = np.isin(rows[:, WARM_UP + 1 :], outputs[:openers])
        return Drawn(rows[:, 1:].astype(np.int32).ravel(), draws[starts].ravel())

    def __reduce__(self) -> tuple[Any, ...]:
        return Drawer, (to_send(self._origin), *self._arguments)


_Dynamic: Any = getattr(cache_utils, "DynamicLayer", object)  # Older releases have no layers.


class _PreallocatedLayer(_Dynamic):  # type: ignore[misc]
    """A layer's cached keys and values, in buffers of the final length, so no step copies them."""

    def __init__(self, layer: Any, length: int) -> None:
        self.__dict__ = dict(vars(layer))
        filled = layer.keys, layer.values
        self._buffers = [old.new_empty((*old.shape[:2], length, old.shape[3])) for old in filled]
        self._write(0, *filled)

    def _write(self, start: int, *new: torch.Tensor) -> None:
        stop = start + new[0].shape[2]
        for buffer, added in zip(self._buffers, new, strict=True):
            buffer[:, :, start:stop] = added
        self.keys, self.values = (buffer[:, :, :stop] for buffer in self._buffers)

    def update(self, keys: torch.Tensor, values: torch.Tensor, *_: Any, **__: Any) -> Any:
        self._write(self.keys.shape[2], keys, values)
        return self.keys, self.values


def _preallocate(cache: Any, length: int) -> None:
    """Replace the growing layers of a key-value cache by preallocated ones."""
    for index, layer in enumerate(getattr(cache, "layers", ())):
        if type(layer) is _Dynamic:
            cache.layers[index] = _PreallocatedLayer(layer, length)
