"""The recurrent network as a torch module, for training."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from wfstlm.models.rnn.layout import output_rows
from wfstlm_kernels.core.jit import DoubleArray, FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END

CELLS: dict[str, Callable[..., nn.RNNBase]] = {"lstm": nn.LSTM, "gru": nn.GRU, "elman": nn.RNN}


def _grad(tensor: Tensor) -> Tensor:
    """Return a tensor's gradient, allocating zeros if it has none."""
    if tensor.grad is None:
        tensor.grad = torch.zeros_like(tensor)
    return tensor.grad


class RnnModule(nn.Module):
    """Tied embeddings, recurrent layers, and a softmax over classes times one within the class.

    Dropout follows Merity et al. (2018): one mask for a whole window on the inputs and outputs,
    whole words dropped, and recurrent weights dropped.
    """

    row: Tensor
    row_class: Tensor
    first_row: Tensor

    def __init__(
        self,
        word_class: IntArray,
        frequency: DoubleArray,
        cell: str,
        size: int,
        layers: int,
        dropout: float,
    ) -> None:
        super().__init__()
        row, first_row = output_rows(word_class)
        tables = {"row": row, "row_class": np.sort(word_class), "first_row": first_row}
        for name, table in tables.items():
            self.register_buffer(name, torch.tensor(table, dtype=torch.long), persistent=False)
        self.class_sizes = np.diff(first_row).tolist()
        self.cell, self.dropout = cell, dropout
        self.embedding = nn.Parameter(torch.empty(len(row), size).uniform_(-0.1, 0.1))
        between = dropout / 2 if layers > 1 else 0
        self.add_module(cell, CELLS[cell](size, size, layers, dropout=between))
        self.classes = nn.Linear(size, len(self.class_sizes))
        # Training starts from the unigram distribution.
        mass = np.bincount(word_class, frequency)
        within = np.log(frequency / mass[word_class])[np.argsort(row)]
        self.word_bias = nn.Parameter(torch.tensor(within, dtype=torch.float32))
        self.classes.bias.data = torch.tensor(np.log(mass), dtype=torch.float32)

    @property
    def recurrence(self) -> nn.RNNBase:
        return getattr(self, self.cell)

    def _drop(self, values: Tensor, rate: float, *shape: int) -> Tensor:
        """Apply dropout with one mask of this `shape`, which is broadcast over `values`."""
        return values * functional.dropout(values.new_ones(shape), rate, self.training)

    def forward(
        self, inputs: Tensor, targets: Tensor, state: Tensor, bfloat16: bool = False
    ) -> tuple[float, Tensor]:
        """Return the summed loss of a time x batch window, and the state after it.

        A state is parts x layers x batch x size. Targets below zero are padding. In training mode
        this also leaves the gradient of the loss in each parameter's `grad`.
        """
        self.recurrence.zero_grad()
        self.classes.zero_grad()
        rows = self.row[inputs]
        embedded = self.embedding.detach()[rows].requires_grad_(self.training)
        vectors = self._drop(embedded, self.dropout / 4, *inputs.shape, 1)
        vectors = self._drop(vectors, self.dropout, *vectors.shape[1:])
        precision = torch.bfloat16 if bfloat16 else torch.float32
        weights = {
            name: functional.dropout(
                weight, self.dropout, self.training and name.startswith("weight_hh")
            ).to(precision)
            for name, weight in self.recurrence.named_parameters()
        }
        # A window that starts a sentence resets the state, which trains a document's start state.
        if self.training:
            state = state * (inputs[0] != END)[:, None]
        paired, state = self.cell == "lstm", state.to(precision)
        arguments = (vectors.to(precision), tuple(state) if paired else state[0])
        hidden, after = torch.func.functional_call(self.recurrence, weights, arguments)
        hidden = self._drop(hidden.float(), self.dropout, *hidden.shape[1:]).flatten(0, 1)
        real = (targets.flatten() >= 0).nonzero()[:, 0]
        target_rows, order = self.row[targets.flatten()[real]].sort()
        hidden, classes = hidden.index_select(0, real[order]), self.row_class[target_rows]
        class_loss = functional.cross_entropy(self.classes(hidden), classes, reduction="sum")
        word_loss, hidden_grad = self._within_classes(hidden.detach(), classes, target_rows)
        if self.training:
            torch.autograd.backward(
                [class_loss, hidden], [torch.ones_like(class_loss), hidden_grad]
            )
            _grad(self.embedding).index_add_(0, rows.flatten(), _grad(embedded).flatten(0, 1))
        return class_loss.item() + word_loss, torch.stack(
            after if paired else [after]
        ).detach().float()

    @torch.no_grad()
    def _within_classes(
        self, hidden: Tensor, classes: Tensor, rows: Tensor
    ) -> tuple[float, Tensor]:
        """Return the loss of sorted target rows within their classes, and `hidden`'s gradient.

        The softmax gradient, p minus the one-hot target, is written straight into the parameters'
        `grad`. Autograd would allocate and add several vocabulary-sized tensors a step.
        """
        counts = classes.bincount(minlength=len(self.class_sizes)).tolist()
        hidden_grad, scores = torch.empty_like(hidden), torch.empty_like(hidden[:, :1])
        within = (rows - self.first_row[classes])[:, None]
        by_token = [tensor.split(counts) for tensor in (hidden, within, hidden_grad, scores)]
        parameters = (self.embedding, self.word_bias, _grad(self.embedding), _grad(self.word_bias))
        by_row = [tensor.split(self.class_sizes) for tensor in parameters]
        for vectors, target, vectors_grad, score, weight, bias, weight_grad, bias_grad in zip(
            *by_token, *by_row, strict=True
        ):
            logprobs = torch.addmm(bias, vectors, weight.T).log_softmax(1)
            torch.gather(logprobs, 1, target, out=score)
            if self.training:
                error = logprobs.exp_().scatter_(1, target, -1.0, reduce="add")
                torch.mm(error, weight, out=vectors_grad)
                torch.mm(error.T, vectors, out=weight_grad)
                torch.sum(error, 0, out=bias_grad)
        return -scores.sum().item(), hidden_grad

    def export(self) -> dict[str, FloatArray]:
        """Return a copy of the weights, named as `RnnModel` names them."""

        def stacked(name: str) -> Tensor:
            layers = range(self.recurrence.num_layers)
            return torch.stack([getattr(self.recurrence, f"{name}_l{layer}") for layer in layers])

        weights = {
            "embedding": self.embedding,
            "word_bias": self.word_bias,
            "class_weight": self.classes.weight,
            "class_bias": self.classes.bias,
            "input": stacked("weight_ih"),
            "recurrent": stacked("weight_hh"),
            "gate_bias": stacked("bias_ih"),
            "recurrent_bias": stacked("bias_hh"),
        }
        return {name: weight.detach().cpu().numpy().copy() for name, weight in weights.items()}
