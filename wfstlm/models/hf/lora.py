"""Adapting a transformer to a text within a time limit, by low-rank updates (Hu et al., 2022).

The pretrained weights stay as they are, so both passes through them can run in int8, and they need
no gradient of their own. With the output cut to the likely pieces, that takes a third of the time
of training all weights.
"""

import time
from functools import partial

import numpy as np
import torch

from wfstlm.models.hf.layers import FrozenLinear, Layers, mean_probabilities
from wfstlm.models.hf.network import Transformer
from wfstlm.models.hf.origins import Origin, Packed, pack
from wfstlm.models.hf.windows import Windows
from wfstlm.runtime.devices import torch_memory, torch_threads
from wfstlm.runtime.errors import log, require
from wfstlm.runtime.progress import progress
from wfstlm.runtime.threads import map_shards
from wfstlm.text.corpus import Corpus
from wfstlm_kernels.core.jit import Array, LongArray

RANK = 16
LEARNING_RATE = 4e-3
_DEPTH = 12  # A deeper model diverges at that rate, and gets one that is lower in proportion.
EPOCHS = 1.0
_WARMUP = 0.05
_PARTS, _PART_ROWS = 2, 4  # A step adds the gradients of this many parts, each on a thread.
_OUTPUTS = 7000  # This many of the likeliest pieces are trained, and as many of the commonest.
_CHECKED_STEPS, _RISE = 8, 0.5  # The mean loss of so many steps varies by less than this.


class _LowRank(torch.nn.Module):
    """A frozen layer, plus the product of two thin matrices that starts at zero."""

    def __init__(self, frozen: FrozenLinear, rng: np.random.Generator) -> None:
        super().__init__()
        (outputs, inputs), device = frozen.weight.shape, frozen.weight.device
        down = rng.standard_normal((inputs, RANK), np.float32) / np.float32(inputs**0.5)
        self.frozen, self.weight = frozen, frozen.weight
        self.down = torch.nn.Parameter(torch.tensor(down, device=device))
        self.up = torch.nn.Parameter(torch.zeros((RANK, outputs), device=device))

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        # The frozen layer needs the rows apart, to keep their first position out of int8.
        return (inputs @ self.down @ self.up).add_(self.frozen(inputs))


class _Descent:
    """Adam, which goes back to its best weights and halves its rate if the loss has risen."""

    def __init__(self, weights: list[torch.nn.Parameter], rate: float) -> None:
        self._weights, self._rate, self._losses = weights, rate, list[float]()
        self._optimizer = torch.optim.Adam(weights, rate, betas=(0.9, 0.98))
        self._least, self._best = np.inf, self._copy()
        self._at_last_check = self._best

    def _copy(self) -> list[torch.Tensor]:
        return [weight.detach().clone() for weight in self._weights]

    def step(self, loss: float, share: float) -> None:
        """Follow the weights' gradients, which gave `loss`, at this share of the rate."""
        self._optimizer.param_groups[0]["lr"] = self._rate * share
        self._optimizer.step()
        self._losses.append(loss)
        if len(self._losses) < _CHECKED_STEPS:
            return
        mean, self._losses = float(np.mean(self._losses)), []
        if mean < self._least:
            self._least, self._best = mean, self._at_last_check
        elif mean > self._least + _RISE:
            log.info("the teacher's loss has risen, so training goes back and slows down")
            for weight, best in zip(self._weights, self._best, strict=True):
                weight.data.copy_(best)
            self._optimizer.state.clear()
            # The lowest mean may have been luck, which must not stop training again and again.
            self._rate, self._least = self._rate / 2, self._least + _RISE / 5
        self._at_last_check = self._copy()


def adapt_transformer(
    origin: Origin, corpus: Corpus, seconds: float, device: str, jobs: int | None, seed: int
) -> Packed:
    """Adapt `origin` for `EPOCHS` passes over `corpus`, or until `seconds` are spent.

    Returns the model with the updates added into its weights.
    """
    deadline, rng = time.monotonic() + seconds, np.random.default_rng(seed)
    network = Transformer(origin, device=device)
    windows = Windows(network, corpus)
    passes = [windows.epoch(rng) for _ in range(int(np.ceil(EPOCHS)))]
    firsts = np.concatenate(passes)[: max(int(EPOCHS * len(passes[0])), 1)]
    size = _PARTS * _PART_ROWS
    steps = np.array_split(firsts, -(-len(firsts) // size))
    with torch_memory(), torch_threads(1):
        layers = Layers(network, windows.sample(4), "auto")
        likely = np.argsort(-mean_probabilities(layers, windows.sample(8)))[:_OUTPUTS]
        common = np.argsort(-np.bincount(windows.pieces))[
            : min(len(np.unique(windows.pieces)), _OUTPUTS)
        ]
        outputs = np.union1d(likely, common)
        updates = [_LowRank(layer, rng) for layer in layers.frozen]
        for slot, update in zip(layers.body, updates, strict=True):
            slot.put(update)
        weights = [weight for update in updates for weight in (update.down, update.up)]
        depth = getattr(network.module.config.get_text_config(), "num_hidden_layers", _DEPTH)
        descent = _Descent(weights, LEARNING_RATE * min(_DEPTH / depth, 1))
        layers.cut_output(outputs)
        gradients = partial(_gradients, network, weights, outputs)
        started = time.monotonic()
        with progress("adapting the teacher, percent", 100) as advance:
            done = 0.0
            for number, step in enumerate(steps, 1):
                spent = (time.monotonic() - started) / max(deadline - started, 1e-3)
                if spent >= 1:
                    break
                before, done = done, max(number / len(steps), spent)
                parts = np.array_split(windows.rows(step), min(_PARTS, len(step)))
                losses, *by_weight = zip(*map_shards(gradients, parts, jobs), strict=True)
                for weight, grads in zip(weights, by_weight, strict=True):
                    weight.grad = torch.stack(grads).sum(dim=0)
                norm = torch.nn.utils.clip_grad_norm_(weights, 1.0)
                require(torch.isfinite(norm), f"{network.name}: training has diverged")
                descent.step(float(torch.stack(losses).mean()), min(done / _WARMUP, 1 - before))
                advance(100 * (done - before))
        for slot, update in zip(layers.body, updates, strict=True):
            slot.weight.add_((update.down @ update.up).detach().T)
    layers.restore()
    return pack(network.parts, network.name)


def _gradients(
    network: Transformer, weights: list[torch.nn.Parameter], outputs: Array, rows: LongArray
) -> tuple[torch.Tensor, ...]:
    """Return the rows' cross-entropy and its gradients, skipping targets outside `outputs`."""
    torch.set_num_threads(1)
    place = np.searchsorted(outputs, rows[:, 1:]).clip(max=len(outputs) - 1)
    targets = np.where(outputs[place] == rows[:, 1:], place, -100)
    logits = network.module(network.tensor(rows[:, :-1]), use_cache=False).logits
    loss = torch.nn.functional.cross_entropy(logits.flatten(0, 1), network.tensor(targets.ravel()))
    return loss.detach(), *torch.autograd.grad(loss, weights, materialize_grads=True)
