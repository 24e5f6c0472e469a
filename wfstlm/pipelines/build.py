"""From a field's text to a graph: spoken forms, teacher, distillation and mixing, within a time."""

import os
import shutil
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xxhash

from wfstlm import defaults
from wfstlm.acoustic.backends import prepare_acoustic_model
from wfstlm.distill.calibration import restricted
from wfstlm.distill.sizing import candidates
from wfstlm.graph.build import build_graph
from wfstlm.graph.folder import LONG_SPAN, check_replaceable
from wfstlm.graph.graph import (
    PRETRAINED_TEACHER,
    TEACHER,
    WRITTEN_FORMS,
    Graph,
    check_graph_folder,
    contents_of,
    data_of,
    load_graph,
)
from wfstlm.graph.graph_data import LM, GraphData
from wfstlm.graph.token_files import Tokens
from wfstlm.graph.whisper_graph import WhisperData
from wfstlm.io.streams import StrPath
from wfstlm.lm.capabilities import (
    OpenVocabulary,
)
from wfstlm.lm.held_out import held_back_start, part
from wfstlm.lm.loading import load, names_hf
from wfstlm.lm.mixing import likeliest_weights
from wfstlm.lm.perplexity import Perplexity, known_tokens, perplexity, perplexity_within
from wfstlm.lm.protocol import LanguageModel
from wfstlm.models.hf.model import transformer_origin
from wfstlm.ngram.files import as_ngram
from wfstlm.ngram.merging import merge_models
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.pruning import check_pruned_size, prune
from wfstlm.ngram.train import train_ngram
from wfstlm.pipelines.compiling import compiling_search
from wfstlm.pipelines.long_span import write_long_span
from wfstlm.pipelines.teachers import (
    AUTO,
    NONE,
    RNN,
    Job,
    available_teacher,
    choose_teacher,
    distil_teacher,
    remove_work,
)
from wfstlm.pipelines.work_folder import WorkFolder
from wfstlm.runtime.devices import torch_device
from wfstlm.runtime.errors import error_at, log, quietly, require
from wfstlm.text.corpus import Corpus, Text
from wfstlm.text.splitting import split_held_out
from wfstlm.text.spoken import SpokenText, read_spoken
from wfstlm.text.vocabulary import Vocabulary, in_case_of

OnPerplexity = Callable[[str, Perplexity], None]
Exports = dict[str, Callable[[Path], object]]

_SLOW_TEACHER_TOKENS = 1500  # A transformer is judged on so much of the held-out text.
_LEAST_SECONDS_TO_PREPARE = 120
_WORST_RESCORING_RATIO = 1.25  # A teacher gets over half of the weight, so it must be no weak one.
_LONG_SPAN_TIMES = 4  # The models of a second pass make the end of a build so much longer.


def build_from_text(
    text: Text,
    output: StrPath,
    *,
    valid: Text | None = None,
    seconds: float = defaults.BUILD_SECONDS,
    tokens: Tokens | None = None,
    hmm: StrPath | None = None,
    lexicon: StrPath | None = None,
    blank: str | int | None = None,
    order: int = defaults.BUILD_ORDER,
    size: int | None = None,
    teacher: StrPath = AUTO,
    language: str | None = None,
    device: str = "cpu",
    jobs: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    on_teacher: Callable[[str], None] | None = None,
    on_perplexity: OnPerplexity | None = None,
    gap: str | None = None,
    long_span: bool = False,
) -> Graph:
    """Distil a teacher for a text, mix that with the text's n-gram, and save the graph.

    Work goes to the folder `output` + ".work", from which the same call resumes.

    Args:
        text: The field's text, as people write it or already in spoken form.
        output: The graph's folder. It also gets the teacher, for rescoring.
        valid: Held-out text, to mix and report on. By default a part of `text` is set aside.
        seconds: The time to take at most. The teacher and the student are as large as it allows,
            so the result depends on the machine.
        tokens: As in `build_graph`; by default those of wav2vec2-base-960h.
        hmm: As in `build_graph`.
        lexicon: As in `build_graph`.
        blank: The name or index of the blank token, if its name is not a usual one.
        order: The order of the n-gram.
        size: The most n-grams to keep. They are chosen and fitted as in `distill_ngram`.
        teacher: "hf:NAME" adapts that pretrained model, "rnn" trains an LSTM, and "auto" chooses
            between them. "none" stops at the text's n-gram. A model's file is distilled as it is.
            Without torch, "auto" warns and means "none".
        language: The code of the text's language, for reading its numbers. By default it is
            detected.
        device: Where torch runs.
        jobs: The number of threads; by default one for each core.
        scheduler: The address of a Dask cluster, on which to distil.
        seed: The seed of training and sampling.
        on_teacher: Gets the teacher that is used, as a value of `teacher` other than "auto".
        on_perplexity: Gets the name of each stage and its held-out perplexity.
        gap: As in `build_graph`.
        long_span: Give the graph a second pass, as `add_long_span` does. "auto" then chooses
            a teacher that rescores well.

    Returns:
        The graph, opened from `output`.
    """
    started, teacher = time.monotonic(), os.fspath(teacher)
    require(0 < seconds < np.inf, f"the time must be above 0, not {seconds}")
    if teacher not in (AUTO, RNN, NONE) and not names_hf(teacher) and not Path(teacher).is_file():
        raise error_at(teacher, "no such file; a teacher is auto, rnn, none, hf:NAME or a model")
    if device != "cpu":
        torch_device(device)
    check_graph_folder(output)
    asked, teacher = teacher, available_teacher(teacher)
    if teacher != asked and on_teacher:
        on_teacher(teacher)
    spoken = read_spoken(text, language=language, jobs=jobs)
    tokens = defaults.ACOUSTIC_MODEL if tokens is None and hmm is None else tokens
    lm = _plain_ngram(spoken, order, jobs)
    check_pruned_size(size, len(lm.vocabulary))
    # The graph has only the words, so it is built first: a wrong lexicon then shows at once.
    built = build_graph(lm, tokens=tokens, hmm=hmm, lexicon=lexicon, blank=blank, gap=gap)
    if isinstance(graph := contents_of(built), WhisperData) and (spoken.raw or language):
        graph = replace(graph, language=spoken.written.language)
    exports: Exports = {WRITTEN_FORMS: spoken.written.save} if spoken.raw or language else {}
    second_pass = partial(write_long_span, spoken.readings[0], jobs)
    if long_span:
        exports[LONG_SPAN] = partial(second_pass, False)
    held_out = None if valid is None else _held_out(valid, spoken, language, jobs)
    report, work = partial(_report, on_perplexity), Path(f"{Path(output).resolve()}.work")
    if teacher != NONE:
        # A given teacher may be the very file that is in the folder, and is then left in place.
        teachers = [] if Path(teacher).is_file() else [TEACHER]
        teachers += [PRETRAINED_TEACHER] if names_hf(teacher) else []
        check_replaceable(output, [LM, *graph.exports, *exports, *teachers])
        known, baseline = spoken.readings[0], lm
        if held_out is None:
            known, held_out = split_held_out(known)
            with quietly():
                baseline = train_ngram(known, order=order, jobs=jobs)
        # What is left to do after distilling takes about as long as all of the above.
        left = (time.monotonic() - started) * (_LONG_SPAN_TIMES if long_span else 1)
        seconds -= min(left, seconds / 4)
        identity = _job(known, held_out, order, seed, teacher) + f" {size}" * (size is not None)
        identity += " long-span" * long_span
        folder = WorkFolder(work, identity, seconds, started)
        prepares = seconds > _LEAST_SECONDS_TO_PREPARE  # There is time to spare the first decoding.
        kind = ("ctc" if hmm is None else "hmm") if isinstance(graph, GraphData) else "whisper"
        with compiling_search(kind, jobs) if prepares else nullcontext():
            if graph.acoustic_model and device == "cpu" and prepares:
                prepare_acoustic_model(graph.acoustic_model)
            job = Job(
                known, held_out, order, folder, device, jobs, scheduler, seed, size, baseline,
                long_span,
            )  # fmt: skip
            teacher = folder.recall("teacher", "") or (
                choose_teacher(job) if teacher == AUTO else teacher
            )
            folder.note(teacher=teacher)
            log.info("the teacher is %s", "an LSTM" if teacher == RNN else teacher)
            if on_teacher:
                on_teacher(teacher)
            report("n-gram", perplexity(baseline, held_out))
            trained = distil_teacher(teacher, job)
        model, student = load(trained), as_ngram(job.student)
        ratio = _report_teacher(model, baseline, held_out, report)
        if long_span and ratio <= _WORST_RESCORING_RATIO:
            exports[LONG_SPAN] = partial(second_pass, True)
        elif long_span:
            log.warning("the teacher predicts far worse than the n-gram, so it will not rescore")
        lm = _best_mix(lm, baseline, student, held_out, size, report)
        exports |= _teacher_exports(trained, model)
    elif held_out is not None:
        report("n-gram", perplexity(lm, held_out))
    if size is not None and size < sum(lm.counts):
        lm = _pruned(lm, size)
        if valid is not None and held_out is not None:
            report("pruned", perplexity_within(lm, held_out, graph.vocabulary))
    if isinstance(graph, GraphData) and lm.vocabulary != graph.vocabulary:
        graph = _with_words_of(lm, graph, hmm, lexicon)
    Graph(replace(graph, lm=lm, exports={**graph.exports, **exports})).save(output)
    if teacher != NONE:
        remove_work(work)
    return load_graph(output)


def _plain_ngram(spoken: SpokenText, order: int, jobs: int | None) -> NgramModel:
    """The mean of the n-grams of each reading of the text, so each reading has its share."""
    models: list[NgramModel] = []
    for reading in spoken.readings:
        with quietly() if models else nullcontext():
            models.append(train_ngram(reading, order=order, jobs=jobs))
    return merge_models(models, [1 / len(models)] * len(models)) if models[1:] else models[0]


def _held_out(valid: Text, spoken: SpokenText, language: str | None, jobs: int | None) -> Corpus:
    """`valid` as it is said, in the language of the text and in the case of its words."""
    language = language or (spoken.written.language if spoken.raw else None)
    corpus = read_spoken(valid, language=language, jobs=jobs).readings[0]
    words = in_case_of(spoken.readings[0].vocabulary, corpus.vocabulary)
    vocabulary = Vocabulary(words)
    return Corpus(vocabulary, vocabulary.encode(words)[corpus.ids], corpus.breaks)


def _with_words_of(
    lm: NgramModel, graph: GraphData, hmm: StrPath | None, lexicon: StrPath | None
) -> GraphData:
    """The graph again, for more words. Its tokens are not read again, as a pipe cannot be."""
    token_set = graph.lexicon.tokens
    tokens, blank = (token_set.names, token_set.blank) if hmm is None else (None, None)
    with quietly():  # The user has heard of the text's own words that the graph cannot say.
        rebuilt = build_graph(lm, tokens=tokens, blank=blank, hmm=hmm, lexicon=lexicon)
    return replace(data_of(rebuilt), acoustic_model=graph.acoustic_model)


def _pruned(lm: NgramModel, size: int) -> NgramModel:
    return prune(lm, size=size, refit=True) if size < sum(lm.counts) else lm


def _report(on_perplexity: OnPerplexity | None, name: str, result: Perplexity) -> None:
    if on_perplexity:
        on_perplexity(name, result)
    unknown = f", {result.oov / result.tokens:.1%} of the words unknown" * (result.oov > 0)
    log.info("%s: perplexity %.2f%s", name, result.perplexity_known, unknown)


def _report_teacher(
    teacher: LanguageModel, baseline: NgramModel, held_out: Corpus, report: OnPerplexity
) -> float:
    """Report the teacher's perplexity, and return its ratio to the n-gram's."""
    name = "teacher"
    if transformer_origin(teacher) is not None and len(held_out) > 2 * _SLOW_TEACHER_TOKENS:
        held_out = part(held_out, held_back_start(held_out, _SLOW_TEACHER_TOKENS), len(held_out))
        name = f"teacher, on the last {len(held_out):,} words"
        report(name.replace("teacher", "n-gram"), perplexity(baseline, held_out))
    report(name, found := _on_known_words(teacher, baseline, held_out))
    return found.perplexity_known / perplexity(baseline, held_out).perplexity_known


def _on_known_words(model: LanguageModel, baseline: NgramModel, held_out: Corpus) -> Perplexity:
    """The perplexity on the words that `baseline` knows, with the model's own unknown words."""
    result = perplexity_within(model, held_out, baseline.vocabulary)
    known = (
        len(held_out)
        if model.has_capability(OpenVocabulary)
        else known_tokens(held_out, model.vocabulary).sum()
    )
    return replace(result, oov=len(held_out) - int(known))


def _best_mix(
    plain: NgramModel,
    baseline: NgramModel,
    student: NgramModel,
    held_out: Corpus,
    size: int | None,
    report: OnPerplexity,
) -> NgramModel:
    """`plain` mixed with the student, unless that predicts the held-out text worse.

    `baseline` is `plain` without the held-out text. It sets the weights, and the mix is compared
    with it on the words that it knows. That needs only the contexts of the held-out text, so the
    whole mix is made once. A teacher's words take up a part of any `size`, so the two are compared
    at that size too.
    """
    weights = likeliest_weights([baseline, student], held_out)
    mixed = merge_models([restricted(model, held_out) for model in (baseline, student)], weights)
    before, after = (_on_known_words(model, baseline, held_out) for model in (baseline, mixed))
    report("student", _on_known_words(student, baseline, held_out))
    report("distilled mix", after)
    if size is not None and size < len({*plain.vocabulary, *student.vocabulary}):
        log.warning("the size cannot hold the teacher's words, so the graph has the plain n-gram")
        return plain
    if after.perplexity_known < before.perplexity_known:
        if size is None:
            return merge_models([plain, student], weights)
        mixed = _pruned(candidates(student, baseline, held_out, size, baseline), size)
        before = _on_known_words(_pruned(baseline, size), baseline, held_out)
        after = _on_known_words(mixed, baseline, held_out)
        report("pruned n-gram", before)
        report("pruned mix", after)
        if after.perplexity_known < before.perplexity_known:
            return (
                mixed if plain is baseline else candidates(student, baseline, held_out, size, plain)
            )
    log.warning("distilling gave no gain on the held-out text, so the graph has the plain n-gram")
    return plain


def _teacher_exports(path: Path, model: LanguageModel) -> Exports:
    """Scripts find any teacher under the name `TEACHER`, since a model is opened by its content."""
    exports: Exports = {TEACHER: partial(shutil.copyfile, path)}
    if transformer_origin(model) is not None:
        exports[PRETRAINED_TEACHER] = _second_name
    return exports


def _second_name(path: Path) -> None:
    try:
        path.hardlink_to(path.with_name(TEACHER))
    except OSError:  # Some file systems have no links.
        shutil.copyfile(path.with_name(TEACHER), path)


def _job(text: Corpus, held_out: Corpus, order: int, seed: int, teacher: str) -> str:
    digest = xxhash.xxh3_64(f"{order} {seed} {teacher}".encode())
    for corpus in (text, held_out):
        digest.update("\n".join(corpus.vocabulary).encode() + corpus.ids.tobytes())
    return digest.hexdigest()
