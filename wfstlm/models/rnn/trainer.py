"""The training loop: truncated back-propagation through time, with checkpoints."""

import math
import time
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch
import xxhash

from wfstlm.io.container import Format, create, open_container
from wfstlm.io.streams import StrPath
from wfstlm.models.rnn.calibration import calibrate
from wfstlm.models.rnn.classes import word_classes
from wfstlm.models.rnn.model import RnnModel
from wfstlm.models.rnn.network import RnnModule
from wfstlm.runtime.devices import gains_from_bfloat16
from wfstlm.runtime.errors import error_at, log, require
from wfstlm.runtime.progress import progress
from wfstlm.text.corpus import Corpus
from wfstlm_kernels.core.jit import FloatArray, IntArray
from wfstlm_kernels.core.word_numbering import END, START, UNKNOWN

CHECKPOINT = Format("checkpoint", 2)
CHECKPOINT_SECONDS = 300.0
_WARM_UP = 0.05
_DECAY_EPOCHS = 2.5  # Weight decay, at the peak rate, forgets in about this many epochs.


@dataclass(frozen=True)
class Settings:
    cell: str
    hidden: int
    layers: int
    dropout: float
    epochs: int
    batch_size: int
    bptt: int
    learning_rate: float
    patience: int
    seed: int


class Trainer:
    """One training run. Each step seeds itself, so a resumed run equals an unbroken one."""

    def __init__(
        self, corpus: Corpus, valid: Corpus | None, settings: Settings, device: torch.device
    ) -> None:
        self.corpus, self.valid, self.settings, self.device = corpus, valid, settings, device
        counts = np.bincount(corpus.ids, minlength=len(corpus.vocabulary)).astype(np.float64)
        # In text without <unk>, words seen once stand in for it half of the time.
        self.stand_ins = np.flatnonzero((counts == 1)[corpus.ids] & (corpus.ids != END))
        if counts[UNKNOWN]:
            self.stand_ins = self.stand_ins[:0]
        counts[UNKNOWN] += len(self.stand_ins) / 2
        self.frequency = np.maximum(counts, 0.1) / len(corpus)
        self.frequency[START] = 1e-30
        counts[corpus.ids[self.stand_ins]] /= 2
        self.counts = counts
        self.word_class = word_classes(Corpus(corpus.vocabulary, self._ids(0), corpus.breaks))
        torch.manual_seed(settings.seed)
        self.network = RnnModule(
            self.word_class,
            self.frequency,
            settings.cell,
            settings.hidden,
            settings.layers,
            settings.dropout,
        ).to(device)
        self.steps_per_epoch = math.ceil(len(corpus) / settings.batch_size / settings.bptt)
        decay = 1 / (settings.learning_rate * _DECAY_EPOCHS * max(self.steps_per_epoch, 200))
        parameters = list(self.network.parameters())
        self.optimizer = torch.optim.AdamW(
            [
                {"params": [p for p in parameters if p.ndim > 1], "weight_decay": decay},
                {"params": [p for p in parameters if p.ndim == 1], "weight_decay": 0.0},
            ],
            betas=(0.9, 0.99),
            eps=1e-8 * settings.batch_size * settings.bptt,  # The loss is a sum over a window.
            fused=device.type in ("cpu", "cuda"),
        )
        self.bfloat16 = gains_from_bfloat16(device)
        self.state = self._zeros(settings.batch_size)
        self.step, self.best_loss, self.stale_epochs = 0, math.inf, 0
        self.best: dict[str, FloatArray] = {}
        # The share of the allowed time that the steps have taken.
        self.hurry = 0.0

    def run(self, checkpoint: StrPath | None, seconds: float) -> RnnModel:
        settings = self.settings
        if checkpoint is not None and Path(checkpoint).exists():
            self._resume(checkpoint)
        last_step = settings.epochs * self.steps_per_epoch
        while (
            self.step < last_step
            and self.stale_epochs < settings.patience
            and not (self.hurry >= 1 and self.best)
        ):
            self._train_epoch(checkpoint, seconds)
            self._validate_epoch()
            self._save(checkpoint)
        unknown = math.log(self.frequency[UNKNOWN])
        model = RnnModel(self.corpus.vocabulary, self.word_class, self.best, unknown)
        return calibrate(model, self.counts, self.valid, settings.seed)

    def _seed(self, seed: int) -> None:
        on_cpu = self.device.type == "cpu"  # Seeding all devices costs as much as a small step.
        (torch.default_generator.manual_seed if on_cpu else torch.manual_seed)(seed)

    def _zeros(self, streams: int) -> torch.Tensor:
        parts = 1 + (self.settings.cell == "lstm")
        shape = (parts, self.settings.layers, streams, self.settings.hidden)
        return torch.zeros(shape, device=self.device)

    def _ids(self, epoch: int) -> IntArray:
        """Give one epoch's text. Each epoch starts at another sentence, so the windows move."""
        rng = np.random.default_rng([self.settings.seed, epoch])
        ids = self.corpus.ids.copy()
        ids[self.stand_ins[rng.random(len(self.stand_ins)) < 0.5]] = UNKNOWN
        return np.roll(ids, -1 - rng.choice(np.flatnonzero(ids == END)))

    def _windows(self, ids: IntArray, streams: int) -> list[tuple[torch.Tensor, torch.Tensor]]:
        """Cut the text into parallel streams, and those into windows of inputs and targets."""
        padding = -len(ids) % streams

        def cut(values: IntArray, fill: int) -> tuple[torch.Tensor, ...]:
            padded = np.pad(values, (0, padding), constant_values=fill).reshape(streams, -1)
            return torch.tensor(padded.T, device=self.device).long().split(self.settings.bptt)

        return list(zip(cut(np.roll(ids, 1), END), cut(ids, -1), strict=True))

    def _train_epoch(self, checkpoint: StrPath | None, seconds: float) -> None:
        settings = self.settings
        epoch, done = divmod(self.step, self.steps_per_epoch)
        windows = self._windows(self._ids(epoch), settings.batch_size)[done:]
        saved = time.monotonic()
        self.network.train()
        with progress(f"epoch {epoch + 1} of {settings.epochs}", len(windows)) as advance:
            for inputs, targets in windows:
                if self.hurry >= 1:
                    return
                if (started := time.monotonic()) - saved > min(CHECKPOINT_SECONDS, seconds / 10):
                    self._save(checkpoint)
                    saved = time.monotonic()
                self._seed(hash((settings.seed, self.step)) & 0xFFFFFFFF)
                share = max(
                    (self.step + 0.5) / (settings.epochs * self.steps_per_epoch), self.hurry
                )
                for group in self.optimizer.param_groups:
                    group["lr"] = settings.learning_rate * min(share / _WARM_UP, 1) * (1 - share)
                loss, self.state = self.network(inputs, targets, self.state, self.bfloat16)
                require(math.isfinite(loss), "training diverged; lower the learning rate")
                limit = 0.5 * settings.batch_size * settings.bptt
                torch.nn.utils.clip_grad_norm_(self.network.recurrence.parameters(), limit)
                self.optimizer.step()
                self.step += 1
                self.hurry += (time.monotonic() - started) / seconds
                advance(1)

    @torch.no_grad()
    def _validate_epoch(self) -> None:
        """Keep the weights unless they do worse on the validation text than earlier ones."""
        loss, report = 0.0, "done"
        if self.valid is not None:
            self.network.eval()
            streams = min(len(self.valid) // 2000 + 1, 32)
            state = self._zeros(streams)
            for inputs, targets in self._windows(self.valid.ids, streams):
                window_loss, state = self.network(inputs, targets, state)
                loss += window_loss / len(self.valid)
            report = f"validation perplexity {math.exp(min(loss, 700)):.2f}"
        log.info("epoch %d: %s", -(-self.step // self.steps_per_epoch), report)
        self.stale_epochs += 1
        if loss <= self.best_loss:
            self.best, self.best_loss, self.stale_epochs = self.network.export(), loss, 0

    def _identity(self) -> dict[str, object]:
        digest = xxhash.xxh3_64("\n".join(self.corpus.vocabulary).encode())
        for corpus in (self.corpus, self.valid):
            digest.update(b"" if corpus is None else corpus.ids.tobytes())
        return {"text": digest.hexdigest(), **asdict(self.settings)}

    def _tensors(self) -> dict[str, torch.Tensor]:
        """All that changes in training, by name."""
        tensors = {"state": self.state}
        for name, parameter in self.network.named_parameters():
            tensors[f"network/{name}"] = parameter.detach()
            for moment, value in self.optimizer.state[parameter].items():
                tensors[f"{moment}/{name}"] = value
        return tensors

    def _save(self, checkpoint: StrPath | None) -> None:
        if checkpoint is None or not self.step:
            return
        meta = {"run": self._identity(), "step": self.step, "stale_epochs": self.stale_epochs}
        with create(
            checkpoint, CHECKPOINT, meta | {"best_loss": self.best_loss, "hurry": self.hurry}
        ) as writer:
            writer.add({name: value.cpu().numpy() for name, value in self._tensors().items()})
            writer.add(self.best, "best/")

    def _resume(self, checkpoint: StrPath) -> None:
        stored = open_container(checkpoint, CHECKPOINT)
        run = {"cell": "lstm"} | stored.field("run", dict)  # Version 1 had no other cell.
        if changed := [name for name, value in self._identity().items() if run.get(name) != value]:
            raise error_at(
                checkpoint,
                f"comes from a run with other {', '.join(changed)}; delete it to start again",
            )
        for parameter in self.network.parameters():
            parameter.grad = torch.zeros_like(parameter)
        self.optimizer.step()  # Makes the optimizer allocate the moments that are filled next.
        for name, tensor in self._tensors().items():
            array = stored.array(name, np.float32, tensor.ndim)
            stored.check(array.shape == tensor.shape, f"bad shape of {name}")
            tensor.copy_(torch.from_numpy(array))
        self.best = {
            name: stored.array(f"best/{name}", np.float32, array.ndim).copy()
            for name, array in self.network.export().items()
            if stored.has(f"best/{name}")
        }
        self.step, self.stale_epochs = stored.field("step", int), stored.field("stale_epochs", int)
        self.best_loss = stored.field("best_loss", float)
        self.hurry = stored.field("hurry", float) if "hurry" in stored.meta else 0.0
        log.info("resuming from %s at step %d", checkpoint, self.step)
