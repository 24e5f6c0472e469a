"""Training a recurrent network: the public function and its defaults."""

import numpy as np

from wfstlm import defaults
from wfstlm.io.streams import StrPath
from wfstlm.models.rnn.layout import GATES
from wfstlm.models.rnn.model import RnnModel
from wfstlm.runtime.devices import torch_device, torch_memory, torch_threads
from wfstlm.runtime.errors import require
from wfstlm.runtime.threads import job_count
from wfstlm.text.corpus import Text, read_corpus, renumber
from wfstlm.text.vocabulary import Vocabulary

# Defaults follow the size of the text, interpolated in log tokens.
_TOKENS = np.log([1e5, 1e6, 2e6, 15e6])
_DROPOUT = (0.4, 0.3, 0.2, 0.05)
_EPOCHS = (20, 14, 8, 3)
_BATCH_SIZE = (16, 32, 64, 128)
_WORK_PER_THREAD = 1 << 20  # Threads only wait for each other if a time step has less work.


def train_rnn(
    text: Text,
    *,
    valid: Text | None = None,
    vocabulary: Vocabulary | None = None,
    cell: str = defaults.CELL,
    hidden: int = defaults.HIDDEN,
    layers: int = defaults.LAYERS,
    dropout: float | None = None,
    epochs: int | None = None,
    batch_size: int | None = None,
    bptt: int = defaults.BPTT,
    learning_rate: float = defaults.LEARNING_RATE,
    patience: int = defaults.PATIENCE,
    seconds: float | None = None,
    checkpoint: StrPath | None = None,
    device: str = "cpu",
    jobs: int | None = None,
    seed: int = 0,
) -> RnnModel:
    """Train a recurrent language model with a class-factored output.

    Args:
        text: The training text.
        valid: Held-out text. With it, training stops early and returns the best epoch.
        vocabulary: The model's words; by default those of the text.
        cell: The kind of recurrent layer: "lstm", "gru" or "elman".
        hidden: The size of the embeddings and of each layer.
        layers: The number of recurrent layers.
        dropout: The dropout rate, from 0 to below 1. The default suits the size of the text.
        epochs: The most passes over the text. The default suits the size of the text.
        batch_size: The number of parallel streams. The default suits the size of the text.
        bptt: The number of tokens through which gradients are propagated back.
        learning_rate: The peak of the learning rate.
        patience: With `valid`, training stops after this many epochs without a gain.
        seconds: A time limit. The learning rate falls faster if it must, so that training ends
            within it.
        checkpoint: A file in which progress is saved. A call with the same arguments resumes
            from it.
        device: Where torch runs.
        jobs: The most threads; by default one for each core.
        seed: The seed of the initial weights and of dropout.

    Returns:
        The trained model, which scores and samples without torch.

    Examples:
        >>> import wfstlm
        >>> text = wfstlm.Corpus.from_sentences(["the bank lends money"] * 20)
        >>> model = wfstlm.train_rnn(text, hidden=8, epochs=1)
        >>> wfstlm.perplexity(model, text).tokens
        100
    """
    require(cell in GATES, f"the cell must be one of {', '.join(GATES)}, not {cell}")
    sizes = {"hidden": hidden, "layers": layers, "epochs": epochs, "batch size": batch_size}
    for name, value in (sizes | {"bptt": bptt, "patience": patience}).items():
        require(value is None or value >= 1, f"{name} must be 1 or more, not {value}")
    require(dropout is None or 0 <= dropout < 1, f"dropout must be from 0 to below 1: {dropout}")
    require(0 < learning_rate <= 1, f"the learning rate must be in (0, 1], not {learning_rate}")
    require(0 <= seed < 2**63, f"the seed must be from 0 to 2**63 - 1, not {seed}")
    require(seconds is None or seconds > 0, f"the time must be above 0, not {seconds}")
    corpus = read_corpus(text)
    corpus = renumber(corpus, vocabulary or corpus.vocabulary)
    held_out = None if valid is None else renumber(read_corpus(valid), corpus.vocabulary)

    target = torch_device(device)
    import torch

    from wfstlm.models.rnn.trainer import Settings, Trainer

    def default_for_size(values: tuple[float, ...]) -> float:
        return round(float(np.interp(np.log(len(corpus)), _TOKENS, values)), 2)

    settings = Settings(
        cell=cell,
        hidden=hidden,
        layers=layers,
        dropout=default_for_size(_DROPOUT) if dropout is None else dropout,
        epochs=epochs or round(default_for_size(_EPOCHS)),
        batch_size=batch_size
        or min(8 * round(default_for_size(_BATCH_SIZE) / 8), len(corpus) // 1000 + 1),
        bptt=bptt,
        learning_rate=learning_rate,
        patience=patience,
        seed=seed,
    )
    threads = min(job_count(jobs), 1 + settings.batch_size * hidden**2 // _WORK_PER_THREAD)
    with torch_memory(), torch_threads(threads), torch.random.fork_rng(devices=[]):
        return Trainer(corpus, held_out, settings, target).run(checkpoint, seconds or np.inf)
