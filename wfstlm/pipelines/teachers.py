"""Choosing, training and distilling the teacher of a build, within its time."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wfstlm import defaults
from wfstlm.distill.expected import expected_student
from wfstlm.distill.transformer import Budget, transformer_student
from wfstlm.distill.variational import distill_ngram, has_expected_counts
from wfstlm.graph.graph import PRETRAINED_TEACHER, TEACHER
from wfstlm.io.atomic import remove_matching
from wfstlm.lm.checkpoint import SHARDS
from wfstlm.lm.loading import load, names_hf
from wfstlm.lm.sampler import Sampling, teacher_of
from wfstlm.models.hf.model import HfModel, save_origin
from wfstlm.models.hf.origins import PREFIX, announce_download, named
from wfstlm.models.rnn.train import train_rnn
from wfstlm.ngram.model import NgramModel
from wfstlm.pipelines.work_folder import PROGRESS, WorkFolder
from wfstlm.runtime.cluster import workers
from wfstlm.runtime.errors import WfstlmError, log
from wfstlm.runtime.extras import extra, has_torch, install_hint
from wfstlm.runtime.threads import job_count
from wfstlm.text.corpus import Corpus
from wfstlm.text.spoken.languages import detect_language

AUTO, RNN, NONE = "auto", "rnn", "none"
_CHECKPOINT, _STUDENT = "teacher.checkpoint", "student.wlm"

# Each English teacher, and the core-seconds from which it is the better choice.
_PRETRAINED = {"distilbert/distilgpt2": 500, "openai-community/gpt2": 7000}
# It is slower than DistilGPT2, but predicts better after the same time of adapting.
_FOR_RESCORING = "HuggingFaceTB/SmolLM2-135M"
_GPU_CORES = 16  # A GPU counts as so many cores.
# The shares of the time that have passed when training ends.
_ADAPTED_SHARE, _RESCORING_SHARE, _RNN_SHARE = 0.35, 0.5, 0.55
# The share of the time that has passed when distillation ends.
_STUDENT_SHARE = 0.85
_FIRST_TOKENS, _MOST_TOKENS, _MOST_TIMES_THE_TEXT = 200_000, 300_000_000, 300
_MOST_PRETRAINED_TOKENS = 50_000_000
# Completing this many first word pieces takes a twentieth of a core's time.
_FIRST_PIECES_A_SECOND = 12
# One core's training time for a token, divided by the square of the hidden units.
_UNIT_SECONDS = 7e-10
_EPOCHS_WANTED = 5


@dataclass(frozen=True)
class Job:
    """What a teacher learns from, and where and how it runs."""

    text: Corpus
    held_out: Corpus
    order: int
    work: WorkFolder
    device: str
    jobs: int | None
    scheduler: str | None
    seed: int
    size: int | None = None  # The student needs only the candidates for a mix of this size,
    baseline: NgramModel | None = None  # which is made with this n-gram of `text`.
    rescores: bool = False  # The teacher will also serve a second pass.

    @property
    def core_seconds(self) -> float:
        return self.work.left() * (job_count(self.jobs) if self.device == "cpu" else _GPU_CORES)

    @property
    def student(self) -> Path:
        return self.work.path / _STUDENT


def available_teacher(teacher: str) -> str:
    """Return `teacher`, or `NONE` for `AUTO` without torch. One asked for by name must have it."""
    if has_torch():
        return teacher
    if teacher == AUTO:
        hint = install_hint("hf")
        log.warning("a teacher needs torch, so the graph gets the plain n-gram; %s", hint)
        return NONE
    if teacher == RNN or names_hf(teacher):
        extra("torch", "neural" if teacher == RNN else "hf")
    return teacher


def choose_teacher(job: Job) -> str:
    """Choose a pretrained model that suits the text and the time and is available, else `RNN`."""
    fitting = [name for name, least in _PRETRAINED.items() if job.core_seconds >= least]
    if not fitting:
        return RNN
    words = map(job.text.vocabulary.words.__getitem__, job.text.ids[:4000].tolist())
    if detect_language(" ".join(word for word in words if word[0] != "<").lower()) != "en":
        return RNN
    for name in [_FOR_RESCORING] * job.rescores + fitting[-1:]:
        try:
            announce_download(name)
            named(name).read()
        except WfstlmError as error:
            instead = "training an LSTM" if name == fitting[-1] else f"taking {fitting[-1]}"
            log.warning("%s; %s as the teacher instead", str(error).rstrip("."), instead)
        else:
            return PREFIX + name
    return RNN


def distil_teacher(teacher: str, job: Job) -> Path:
    """Make the teacher, write its n-gram to `job.student`, and return the teacher's file.

    `teacher` is `RNN`, `hf:NAME`, or the file of a model, which is distilled as it is.
    """
    path = Path(teacher)
    if teacher == RNN:
        path = _trained_rnn(job)
    elif names_hf(teacher):
        path = _adapted(teacher.removeprefix(PREFIX), job)
    if isinstance(model := load(path), HfModel):
        _distil_transformer(model, job)
    else:
        _distil_in_rounds(path, job)
    return path


def remove_work(folder: Path) -> None:
    """Remove what `distil_teacher` and the work folder wrote there, and nothing else."""
    for shards in [folder / "shards", *folder.glob("student-*")]:
        remove_matching(shards, SHARDS)
    remove_matching(folder, [TEACHER, PRETRAINED_TEACHER, _CHECKPOINT, _STUDENT, PROGRESS])


def _trained_rnn(job: Job) -> Path:
    if not (path := job.work.path / TEACHER).exists():
        allowed = max(job.work.left(_RNN_SHARE), 1.0)
        units = job.work.recall("units", _units(len(job.text), allowed))
        train_rnn(
            job.text, valid=job.held_out, hidden=units, seconds=allowed,
            checkpoint=job.work.path / _CHECKPOINT, device=job.device, jobs=job.jobs,
            seed=job.seed,
        ).save(path)  # fmt: skip
        job.work.note()
    return path


def _units(tokens: int, seconds: float) -> int:
    """Choose the largest hidden size, up to the default, that leaves time for a few epochs."""
    fitting = np.sqrt(seconds / (_EPOCHS_WANTED * tokens * _UNIT_SECONDS))
    return int(np.clip(fitting // 32 * 32, 64, defaults.HIDDEN))


def _adapted(name: str, job: Job) -> Path:
    if not (path := job.work.path / PRETRAINED_TEACHER).exists():
        from wfstlm.models.hf.lora import adapt_transformer

        announce_download(name)
        allowed = job.work.left(_RESCORING_SHARE if job.rescores else _ADAPTED_SHARE)
        adapted = adapt_transformer(named(name), job.text, allowed, job.device, job.jobs, job.seed)
        save_origin(adapted, path)
        job.work.note()
    return path


def _distil_transformer(teacher: HfModel, job: Job) -> None:
    if job.student.exists():
        return
    pieces = int(np.clip(job.core_seconds * _FIRST_PIECES_A_SECOND, 100, 40_000))
    budget = Budget(
        min(_MOST_TIMES_THE_TEXT * len(job.text), _MOST_PRETRAINED_TOKENS),
        time.monotonic() + job.work.left(_STUDENT_SHARE),
        job.work.recall("first_pieces", pieces),
        job.size,
    )
    options = Sampling(job.seed, device=job.device, checkpoint=job.work.path / "shards")
    with workers(job.jobs, job.scheduler) as pool:
        student = transformer_student(teacher.origin, job.text, job.order, budget, options, pool)
    student.save(job.student)
    job.work.note()


def _student(teacher: Path, tokens: int, job: Job) -> NgramModel:
    checkpoint = job.work.path / f"student-{tokens}"
    if job.size is not None and has_expected_counts(model := load(teacher)):
        options = Sampling(job.seed, device=job.device, checkpoint=checkpoint)
        with workers(job.jobs, job.scheduler) as pool:
            return expected_student(
                teacher_of(model, options), tokens, job.order, options, pool, job.size, job.baseline
            )
    return distill_ngram(
        teacher, tokens=tokens, order=job.order, checkpoint=checkpoint,
        device=job.device, jobs=job.jobs, scheduler=job.scheduler, seed=job.seed,
    )  # fmt: skip


def _distil_in_rounds(teacher: Path, job: Job) -> None:
    """Distil ever larger students. Each round's time per token sets the size of the next."""
    work, most = job.work, min(_MOST_TIMES_THE_TEXT * len(job.text), _MOST_TOKENS)
    while (wanted := min(work.recall("next", _FIRST_TOKENS), most)) >= 2 * work.recall("tokens", 0):
        before = work.left(_STUDENT_SHARE)
        _student(teacher, wanted, job).save(job.student)
        left = work.left(_STUDENT_SHARE)
        work.note(tokens=wanted, next=max(int(wanted * min(left / (before - left), 20)), 1))
