"""From text to a graph: teacher, distillation, mixing and graph, within a time budget."""

import json
import shutil
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import xxhash

from wfstlm import defaults
from wfstlm.distill.variational import distill_ngram
from wfstlm.graph.build import build_graph
from wfstlm.graph.graph import TEACHER, Graph, check_graph_folder, contents_of, load_graph
from wfstlm.graph.token_files import Tokens
from wfstlm.io.atomic import check_folder, write_lines
from wfstlm.io.errors import error_at, log, quietly, require
from wfstlm.io.lines import read_json
from wfstlm.io.streams import StrPath
from wfstlm.models.loading import load
from wfstlm.models.mixing import mix
from wfstlm.models.perplexity import perplexity
from wfstlm.models.rnn.train import train_rnn
from wfstlm.ngram.files import as_ngram
from wfstlm.ngram.pruning import check_pruned_size, prune
from wfstlm.ngram.train import train_ngram
from wfstlm.text.corpus import Corpus, Text, read_corpus

_VERSION, _PROGRESS = 1, "progress.json"
_TEACHER_SHARE, _STUDENT_SHARE = 0.55, 0.85  # of the budget, by the end of each stage
_FIRST_TOKENS, _MOST_TOKENS, _MOST_TIMES_THE_TEXT = 200_000, 300_000_000, 300
_UNIT_SECONDS = 7e-10  # One core's training time for a token, by the square of the units.
_EPOCHS_WANTED = 5


class _Progress:
    """What earlier runs of the same job have finished, and the seconds that it took them."""

    def __init__(self, folder: Path, job: str) -> None:
        check_folder(folder, _PROGRESS)
        self.path, self.started = folder / _PROGRESS, time.monotonic()
        self.state = {"version": _VERSION, "job": job, "spent": 0.0, "tokens": 0, "next": 0}
        if self.path.exists():
            stored = read_json(self.path)
            same = isinstance(stored, dict) and all(
                type(stored.get(k)) is type(v) for k, v in self.state.items()
            )
            if not same or (stored["version"], stored["job"]) != (_VERSION, job):
                raise error_at(folder, "comes from another job; delete it to start again")
            self.state, self.started = stored, self.started - stored["spent"]
            log.info("resuming from %s", folder)
        self.note()

    @property
    def spent(self) -> float:
        return time.monotonic() - self.started

    def __getitem__(self, name: str) -> int:
        return int(str(self.state[name]))

    def note(self, **values: int) -> None:
        self.state |= {**values, "spent": self.spent}
        write_lines(self.path, [json.dumps(self.state)])


def build_from_text(
    text: Text,
    output: StrPath,
    *,
    valid: Text,
    seconds: float = defaults.BUILD_SECONDS,
    tokens: Tokens | None = None,
    hmm: StrPath | None = None,
    lexicon: StrPath | None = None,
    order: int = defaults.ORDER,
    size: int | None = None,
    device: str = "cpu",
    jobs: int | None = None,
    seed: int = 0,
) -> Graph:
    """Train a teacher, distil it, mix that with the text's n-gram, and save the graph at `output`.

    The teacher and the student are as large as about `seconds` allow, so the result depends on the
    machine. The folder also gets the teacher, for rescoring. Work goes to `output` + ".work", from
    which the same call resumes. `tokens` is by default wav2vec2-base-960h's; it, `hmm` and
    `lexicon` are as in `build_graph`. `size` bounds the number of n-grams.
    """
    require(0 < seconds < np.inf, f"the time must be above 0, not {seconds}")
    check_graph_folder(output)
    started, corpus, held_out = time.monotonic(), read_corpus(text), read_corpus(valid)
    tokens = defaults.ACOUSTIC_MODEL if tokens is None and hmm is None else tokens
    baseline = train_ngram(corpus, order=order, jobs=jobs)
    check_pruned_size(size, len(baseline.vocabulary))
    # The graph has only the words, so it is built first: a wrong lexicon then shows at once.
    graph = contents_of(build_graph(baseline, tokens=tokens, hmm=hmm, lexicon=lexicon))
    seconds -= time.monotonic() - started
    work = Path(f"{Path(output).resolve()}.work")
    progress = _Progress(work, _job(corpus, held_out, order, seed))
    if not (work / TEACHER).exists():
        allowed = max(_TEACHER_SHARE * seconds, 1.0)
        progress.state.setdefault("units", _units(len(corpus), allowed))
        progress.note()
        train_rnn(
            corpus, valid=held_out, hidden=progress["units"], seconds=allowed,
            checkpoint=work / "teacher.checkpoint", device=device, jobs=jobs, seed=seed,
        ).save(work / TEACHER)  # fmt: skip
        progress.note(next=_FIRST_TOKENS)
    most = min(_MOST_TIMES_THE_TEXT * len(corpus), _MOST_TOKENS)
    # Each student shows what a token costs, and so how large the next one can be.
    while (wanted := min(progress["next"] or _FIRST_TOKENS, most)) >= 2 * progress["tokens"]:
        before = progress.spent
        distill_ngram(
            work / TEACHER, tokens=wanted, order=order, checkpoint=work / f"student-{wanted}",
            device=device, jobs=jobs, seed=seed,
        ).save(work / "student.wlm")  # fmt: skip
        times = (_STUDENT_SHARE * seconds - progress.spent) / (progress.spent - before)
        progress.note(tokens=wanted, next=max(int(wanted * min(times, 20)), 1))
    with quietly():
        lm = as_ngram(mix([baseline, work / "student.wlm"], tune=held_out))
    lm = prune(lm, size=size, refit=True) if size is not None and size < sum(lm.counts) else lm
    for name, model in (
        ("n-gram", baseline),
        ("teacher", load(work / TEACHER)),
        ("distilled mix", lm),
    ):
        log.info("%s: perplexity %.2f", name, perplexity(model, held_out).perplexity_known)
    exports = {**graph.exports, TEACHER: lambda path: shutil.copyfile(work / TEACHER, path)}
    Graph(replace(graph, lm=lm, exports=exports)).save(output)
    shutil.rmtree(work)
    return load_graph(output)


def _units(tokens: int, seconds: float) -> int:
    """The largest network, up to the usual one, that a few epochs fit in the time for."""
    fitting = np.sqrt(seconds / (_EPOCHS_WANTED * tokens * _UNIT_SECONDS))
    return int(np.clip(fitting // 32 * 32, 64, defaults.HIDDEN))


def _job(corpus: Corpus, valid: Corpus, order: int, seed: int) -> str:
    digest = xxhash.xxh3_64(f"{order} {seed}".encode())
    for text in (corpus, valid):
        digest.update("\n".join(text.vocabulary).encode() + text.ids.tobytes())
    return digest.hexdigest()
