"""Whisper's layers, arranged for decoding. torch runs these modules, and the export traces them.

Shapes have W windows, H rows in each, and heads of `size` channels. A row is a hypothesis, or a
piece of the prompt.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional


class _Attention(torch.autograd.Function):
    """Attention over (1, frames, width). It is exported as the runtime's fused operator."""

    @staticmethod
    def forward(_: Any, query: Tensor, key: Tensor, value: Tensor, heads: int) -> Tensor:
        query, key, value = (_split(each, heads) for each in (query, key, value))
        return functional.scaled_dot_product_attention(query, key, value).transpose(1, 2).flatten(2)

    @staticmethod
    def symbolic(graph: Any, query: Any, key: Any, value: Any, heads: int) -> Any:
        node = graph.op("com.microsoft::MultiHeadAttention", query, key, value, num_heads_i=heads)
        return node.setType(query.type())


def _split(rows: Tensor, heads: int) -> Tensor:
    """From (W, H, width) to (W, heads, H, size)."""
    return rows.reshape(rows.shape[0], rows.shape[1], heads, -1).transpose(1, 2)


def _joined(heads: Tensor) -> Tensor:
    return heads.transpose(1, 2).flatten(2)


def _feed_forward(layer: Any, states: Tensor) -> Tensor:
    return states + layer.fc2(layer.activation_fn(layer.fc1(layer.final_layer_norm(states))))


class Encoder(nn.Module):
    """From the power spectra of a whole window, (2 frames, bins), to states, (frames, width)."""

    filters: Tensor

    def __init__(self, model: Any, filters: Tensor) -> None:
        super().__init__()
        self.encoder = model.model.encoder
        self.register_buffer("filters", filters)

    def forward(self, power: Tensor) -> tuple[Tensor]:
        encoder = self.encoder
        mel = (power @ self.filters).clamp(min=1e-10).log10()
        mel = (torch.maximum(mel, mel.max() - 8) + 4) / 4
        states = functional.gelu(encoder.conv2(functional.gelu(encoder.conv1(mel.T[None]))))
        states = states.transpose(1, 2) + encoder.embed_positions.weight
        for layer in encoder.layers:
            own, normed = layer.self_attn, layer.self_attn_layer_norm(states)
            parts = own.q_proj(normed), own.k_proj(normed), own.v_proj(normed)
            states = states + own.out_proj(_Attention.apply(*parts, own.num_heads))
            states = _feed_forward(layer, states)
        return (encoder.layer_norm(states)[0],)


class CrossProjection(nn.Module):
    """From a window's states to each layer's keys, and then values, for cross-attention.

    Keys are (1, heads, frames, size), and values (1, heads, size, frames). So both are left
    operands, which the runtime reads in place; it would copy a right one at every step.
    """

    def __init__(self, model: Any) -> None:
        super().__init__()
        self.layers = nn.ModuleList(layer.encoder_attn for layer in model.model.decoder.layers)

    def forward(self, states: Tensor) -> tuple[Tensor, ...]:
        states, found = states[None], []
        layer: Any
        for layer in self.layers:
            found.append(_split(layer.k_proj(states), layer.num_heads))
            found.append(_split(layer.v_proj(states), layer.num_heads).transpose(2, 3))
        return tuple(found)


class DecoderStep(nn.Module):
    """The decoder over one new piece in each row. A window's rows share its keys and values."""

    def __init__(self, model: Any, alignment_heads: list[list[int]]) -> None:
        super().__init__()
        self.decoder, self.output = model.model.decoder, model.proj_out
        self._alignment_heads = alignment_heads

    @staticmethod
    def _self_attention(
        own: Any, rows: Tensor, mask: Tensor, keys: Tensor, values: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return the result, and the rows' own keys and values."""
        query, key, value = (
            _split(project(rows), own.num_heads) for project in (own.q_proj, own.k_proj, own.v_proj)
        )
        old, new = query @ keys.transpose(2, 3), query @ key.transpose(2, 3)
        scores = torch.cat([old, new, old], 3)[..., : mask.shape[3]]  # The last are only padding.
        weights, slots = (scores * own.head_dim**-0.5 + mask).softmax(3), keys.shape[2]
        result = weights[..., :slots] @ values + weights[..., slots : slots + rows.shape[1]] @ value
        return own.out_proj(_joined(result)), key, value

    def forward(
        self,
        pieces: Tensor,
        positions: Tensor,
        mask: Tensor,
        order: Tensor,
        bias: Tensor,
        *cache: Tensor,
    ) -> tuple[Tensor, ...]:
        """Return log-probabilities, summed alignment weights, and the new entries of the cache.

        Args:
            pieces: (W, H).
            positions: (H,), the place of each row's piece in its text.
            mask: (W, 1, H, slots + H + padding), 0 where a row sees a slot or a row, and else -inf.
            order: (W,), the windows in the order that the first two results have.
            bias: (pieces,), added to the logits.
            cache: Each layer's keys and values of self-attention, (W, heads, slots, size), and
                then those of `CrossProjection`.
        """
        decoder, entries, alignments = self.decoder, [], []
        states = decoder.embed_tokens.weight[pieces].float()
        states = states + decoder.embed_positions.weight[positions]
        for index, layer in enumerate(decoder.layers):
            keys, values = cache[2 * index : 2 * index + 2]
            rows = layer.self_attn_layer_norm(states)
            result, key, value = self._self_attention(layer.self_attn, rows, mask, keys, values)
            states = states + result
            entries += [key, value]

            keys, values = cache[len(cache) // 2 :][2 * index : 2 * index + 2]
            cross, rows = layer.encoder_attn, layer.encoder_attn_layer_norm(states)
            query = _split(cross.q_proj(rows) * cross.head_dim**-0.5, cross.num_heads)
            weights = (keys @ query.transpose(2, 3)).transpose(2, 3).softmax(3)
            alignments += [weights[:, head] for head in self._alignment_heads[index]]
            result = (values @ weights.transpose(2, 3)).transpose(2, 3)
            states = _feed_forward(layer, states + cross.out_proj(_joined(result)))
        logits = self.output(decoder.layer_norm(states)[order]) + bias
        return logits.log_softmax(2), sum(alignments[1:], alignments[0])[order], *entries
