"""Fine-tuning a Hugging Face causal language model on a text."""

import math
from typing import TYPE_CHECKING

import numpy as np

from wfstlm import defaults
from wfstlm.lm.perplexity import perplexity
from wfstlm.lm.protocol import LanguageModel
from wfstlm.models.hf.model import HfModel, open_hf
from wfstlm.models.hf.origins import PREFIX, Packed, named, pack
from wfstlm.models.hf.pieces import sentence_starts
from wfstlm.runtime.devices import gains_from_bfloat16, torch_device, torch_memory, torch_threads
from wfstlm.runtime.errors import log, require
from wfstlm.runtime.progress import tracked
from wfstlm.runtime.threads import job_count
from wfstlm.text.corpus import Corpus, Text, document_bounds, read_corpus
from wfstlm_kernels.core.jit import LongArray

if TYPE_CHECKING:
    import torch

    from wfstlm.models.hf.network import Transformer

_BLOCK = 256
_WARMUP = 0.05


def train_hf(
    text: Text,
    *,
    base: str,
    valid: Text | None = None,
    epochs: int | None = None,
    steps: int | None = None,
    batch_size: int = defaults.HF_BATCH_SIZE,
    learning_rate: float = defaults.HF_LEARNING_RATE,
    device: str = "cpu",
    jobs: int | None = None,
    seed: int = 0,
) -> LanguageModel:
    """Fine-tune a Hugging Face causal language model.

    Args:
        text: The training text.
        base: The model to start from, as a name on the Hugging Face hub or a folder.
        valid: A held-out text. With it, the model of the best epoch is returned.
        epochs: The number of passes over the text; by default one.
        steps: The number of updates, in place of `epochs`.
        batch_size: How many blocks of up to 256 word pieces each update reads.
        learning_rate: The peak learning rate of AdamW.
        device: The torch device to train on.
        jobs: The number of threads; by default one for each core.
        seed: The seed of the order of the blocks and of dropout.

    Returns:
        A model with an `OpenVocabulary`.
    """
    require(epochs is None or steps is None, "give either epochs or steps")
    for name, value in {"epochs": epochs, "steps": steps, "batch size": batch_size}.items():
        require(value is None or value >= 1, f"{name} must be 1 or more, not {value}")
    require(0 < learning_rate <= 1, f"the learning rate must be in (0, 1], not {learning_rate}")
    require(0 <= seed < 2**63, f"the seed must be from 0 to 2**63 - 1, not {seed}")
    corpus, held_out = read_corpus(text), None if valid is None else read_corpus(valid)

    torch_device(device, "hf")
    import torch

    from wfstlm.models.hf.network import Transformer

    network = Transformer(named(base.removeprefix(PREFIX)), device=device)
    blocks, rng = _blocks(network, corpus), np.random.default_rng(seed)
    per_epoch = math.ceil(len(blocks) / batch_size)
    total = steps or (epochs or 1) * per_epoch
    optimizer = torch.optim.AdamW(network.module.requires_grad_().parameters(), learning_rate)
    best: tuple[float, Packed] | None = None
    with torch_memory(), torch_threads(job_count(jobs)), torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        for epoch, done in enumerate(range(0, total, per_epoch), 1):
            batches = np.array_split(rng.permutation(len(blocks)), per_epoch)[: total - done]
            network.module.train()
            for step, batch in enumerate(tracked(batches, f"epoch {epoch}", len(batches)), done):
                share = min((step + 1) / (_WARMUP * total), 1 - step / total)
                optimizer.param_groups[0]["lr"] = learning_rate * share
                _update(network, optimizer, blocks[batch])
            network.module.eval()
            if held_out is not None:
                measured = perplexity(HfModel(network), held_out).perplexity
                log.info("epoch %d: validation perplexity %.2f", epoch, measured)
                if best is None or measured < best[0]:
                    best = measured, pack(network.parts, network.name)
    return open_hf(best[1] if best else pack(network.parts, network.name))


def _blocks(network: "Transformer", corpus: Corpus) -> LongArray:
    """The text as the model will read it, in rows that overlap by one piece."""
    bounds, start = document_bounds(corpus), network.pieces.start
    first = sentence_starts(corpus.ids, bounds)
    pieces, starts = network.pieces.of_words(corpus.vocabulary, corpus.ids, first)
    documents = starts[bounds[:-1]]
    pieces = np.insert(pieces, documents.repeat(len(start)), np.tile(start, len(documents)))
    size = min(_BLOCK, network.window, len(pieces) - 1)
    offsets = np.arange(0, len(pieces) - 1, size).clip(max=len(pieces) - 1 - size)
    return np.lib.stride_tricks.sliding_window_view(pieces, size + 1)[offsets].astype(np.int64)


def _update(network: "Transformer", optimizer: "torch.optim.Optimizer", blocks: LongArray) -> None:
    import torch

    rows, use_bfloat16 = (
        torch.from_numpy(blocks).to(network.device),
        gains_from_bfloat16(network.device),
    )
    with torch.autocast(
        network.device.type if use_bfloat16 else "cpu", torch.bfloat16, use_bfloat16
    ):
        logits = network.module(rows[:, :-1], use_cache=False).logits
    loss = torch.nn.functional.cross_entropy(logits.flatten(0, 1).float(), rows[:, 1:].flatten())
    require(torch.isfinite(loss), "training has diverged; lower the learning rate")
    loss.backward()
    torch.nn.utils.clip_grad_norm_(network.module.parameters(), 1.0)
    optimizer.step()
    optimizer.zero_grad()
