"""A recurrent network that torch runs: on a GPU, or in bfloat16."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from wfstlm.lm.protocol import States
from wfstlm.models.rnn.layout import Backend
from wfstlm.models.rnn.network import CELLS
from wfstlm.runtime.devices import gains_from_bfloat16, torch_device
from wfstlm_kernels.core.jit import FloatArray, IntArray
from wfstlm_kernels.neural.class_softmax import Likely

_TORCH_NAMES = {
    "weight_ih": "input",
    "weight_hh": "recurrent",
    "bias_ih": "gate_bias",
    "bias_hh": "recurrent_bias",
}


class TorchBackend(Backend):
    """A backend that computes the whole softmax, which suits a GPU better than many small ones."""

    def __init__(
        self, word_class: IntArray, weights: dict[str, FloatArray], precision: str, device: str
    ) -> None:
        super().__init__(word_class, weights)
        self._device = torch_device(device)
        half = gains_from_bfloat16(self._device) if precision == "auto" else precision == "bfloat16"
        self._type = torch.bfloat16 if half else torch.float32

    def probabilities(self, hidden: FloatArray) -> FloatArray:
        return self._row_logprobs(hidden).exp().cpu().numpy()[:, self.row]

    def likely(self, hidden: FloatArray, floors: FloatArray) -> Likely:
        probs = self._row_logprobs(hidden).exp()
        kept = probs >= self._put(floors)[:, None]
        sizes = kept.sum(1).cpu().numpy()
        words = self.word_of_row[kept.nonzero()[:, 1].cpu().numpy()]
        return Likely(np.cumsum(sizes) - sizes, np.cumsum(sizes), words, probs[kept].cpu().numpy())

    def _put(self, array: FloatArray | IntArray) -> Tensor:
        return torch.tensor(array, device=self._device)

    @cached_property
    def _tensors(self) -> dict[str, Tensor]:
        tensors = {name: self._put(array).to(self._type) for name, array in self.weights.items()}
        return tensors | {"row_class": self._put(np.sort(self.word_class)).long()}

    @cached_property
    def _network(self) -> torch.nn.Module:
        network = CELLS[self.cell](self.hidden, self.hidden, self.layers, device="meta")
        weights = {
            f"{torch_name}_l{layer}": self._tensors[name][layer].clone()
            for torch_name, name in _TORCH_NAMES.items()
            for layer in range(self.layers)
        }
        network.load_state_dict(weights, assign=True)
        return network.requires_grad_(False)

    def advance(self, states: States, rows: IntArray) -> States:
        if not len(rows):
            return states
        inputs = self._tensors["embedding"][self._put(rows).long()][None]
        parts = tuple(self._put(states).to(self._type).permute(2, 1, 0, 3).contiguous())
        after = self._network(inputs, parts if self.cell == "lstm" else parts[0])[1]
        joined = torch.stack(after if self.cell == "lstm" else [after])
        return joined.permute(2, 1, 0, 3).float().contiguous().cpu().numpy()

    def _row_logprobs(self, hidden: FloatArray) -> Tensor:
        """Give the log-probabilities as hidden vectors x output rows."""
        tensors, vectors = self._tensors, self._put(hidden).to(self._type)
        classes = (vectors @ tensors["class_weight"].T).float() + tensors["class_bias"]
        logits = (vectors @ tensors["embedding"].T).float() + tensors["word_bias"]
        index = tensors["row_class"].expand_as(logits)
        peaks = torch.full_like(classes, -torch.inf).scatter_reduce_(1, index, logits, "amax")
        logits -= peaks.gather(1, index)
        totals = torch.zeros_like(classes).scatter_add_(1, index, logits.exp())
        return logits + (classes.log_softmax(1) - totals.log()).gather(1, index)

    def logprobs(self, hidden: FloatArray, words: IntArray) -> FloatArray:
        rows = self._put(self.row[words]).long()[:, None]
        return self._row_logprobs(hidden).gather(1, rows)[:, 0].cpu().numpy()

    def draw_rows(self, hidden: FloatArray, rng: np.random.Generator) -> IntArray:
        sums = self._row_logprobs(hidden).exp_().cumsum_(1)
        points = self._put(rng.random((len(hidden), 1), np.float32)) * sums[:, -1:]
        rows = torch.searchsorted(sums, points, right=True).clamp_(max=sums.shape[1] - 1)
        return rows[:, 0].int().cpu().numpy()
