"""The variational approximation of Deoras et al. (2012), from a teacher to a finished n-gram.

The n-gram closest to a teacher in KL divergence is the one that gives the teacher's own samples the
highest likelihood. So it follows from the counts in a sample, or from those expected of one.
"""

from collections.abc import Callable, Iterator, Sequence

from wfstlm.defaults import ORDER, SMOOTHING
from wfstlm.distill.expected import expected_student
from wfstlm.distill.sizing import candidates, joined
from wfstlm.distill.transformer import Budget, transformer_student
from wfstlm.io.scratch import Scratch
from wfstlm.io.streams import StrPath
from wfstlm.lm.capabilities import (
    BlendsStates,
    OpenVocabulary,
)
from wfstlm.lm.loading import Model, Models, as_model, as_models
from wfstlm.lm.mixing import likeliest_weights, mix_weights
from wfstlm.lm.mixture import Mixture, spells
from wfstlm.lm.perplexity import Perplexity, perplexity, perplexity_within
from wfstlm.lm.protocol import LanguageModel
from wfstlm.lm.sampler import Sampling, teacher_of
from wfstlm.lm.sampling import sample_shards
from wfstlm.models.hf.model import transformer_origin
from wfstlm.ngram.counting import check_order, count_blocks
from wfstlm.ngram.files import as_ngram
from wfstlm.ngram.merging import merge_models
from wfstlm.ngram.model import NgramModel
from wfstlm.ngram.pruning import check_pruned_size, prune
from wfstlm.ngram.smoothing import check_smoothing, estimate
from wfstlm.runtime.cluster import Workers, workers
from wfstlm.runtime.errors import log, require
from wfstlm.text.corpus import Corpus, Text, read_corpus
from wfstlm.text.vocabulary import Vocabulary, union


def distill_ngram(
    teacher: Model,
    *,
    tokens: int,
    order: int | None = None,
    method: str | None = None,
    baseline: Models = (),
    valid: Text | None = None,
    size: int | None = None,
    smoothing: str | None = None,
    cutoffs: Sequence[float] = (),
    memory: int | str | None = None,
    temperature: float = 1.0,
    prefixes: Text | None = None,
    vocabulary: Vocabulary | None = None,
    precision: str = "auto",
    device: str = "cpu",
    checkpoint: StrPath | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_perplexity: Callable[[str, Perplexity], None] | None = None,
) -> NgramModel:
    """Distil a teacher into an n-gram, mix it with any baselines, and prune it to any size.

    Args:
        teacher: Any model, or its file.
        tokens: The size of the sample that is drawn, or whose expected counts are computed.
        order: The student's order. By default it is that of the baselines, or else 3.
        method: "expected" computes the counts that a sample is expected to have. "sample" is
            `train_ngram` on the text that `sample` would give. The first is the default for a
            teacher that `BlendsStates`, as a recurrent one does, unless an option of the second is
            given: `smoothing`, `cutoffs`, `memory`, `prefixes` or `vocabulary`.
        baseline: N-grams to mix the student with. They need `valid`.
        valid: A held-out text. It sets the weights of the mix and, by default, the smoothing.
        size: The most n-grams that the result may have. The method "expected" then makes only
            the candidates for that size, and the mix gets corrections that `valid` sets.
        smoothing: The smoothing of the sample's counts, as in `train_ngram`.
        cutoffs: The count cut-offs, as in `train_ngram`.
        memory: The memory limit for counting, as in `train_ngram`.
        temperature: The teacher's probabilities are raised to the power of 1 / `temperature`.
        prefixes: A text whose lines start the sample's documents. With "expected", a Hugging Face
            teacher needs it, as the text that it reads and continues.
        vocabulary: If it is given, words of the sample outside it become `<unk>`.
        precision: "auto", "float32", "bfloat16" or "int8", for a neural model.
        device: The torch device that a neural model runs on.
        checkpoint: A folder that keeps finished shards. A call with the same arguments resumes
            from it.
        seed: The same seed gives the same result for any `jobs` and `scheduler`.
        jobs: The number of threads; by default one for each core.
        scheduler: The address of a Dask cluster to do the work on.
        on_perplexity: It is called with the name of each model and its perplexity on `valid`. For
            the teacher, the known words are the student's.

    Returns:
        The n-gram.

    Examples:
        >>> import wfstlm
        >>> text = wfstlm.Corpus.from_sentences(["THE CAT SAT", "THE DOG SAT"])
        >>> model = wfstlm.train_ngram(text, order=2, smoothing="witten-bell")
        >>> wfstlm.distill_ngram(model, tokens=500, order=1, smoothing="witten-bell", jobs=1).order
        1
    """
    baselines = [as_ngram(model) for model in as_models(baseline)]
    order = max((model.order for model in baselines), default=ORDER) if order is None else order
    check_order(order)
    check_smoothing(smoothing or SMOOTHING, cutoffs)
    require(tokens >= 1, f"the number of tokens must be 1 or more, not {tokens}")
    require(valid is not None or not baselines, "mixing with a baseline needs a validation text")
    held_out, scratch = None if valid is None else read_corpus(valid), Scratch.within(memory, jobs)
    teacher = as_model(teacher)
    origin = transformer_origin(teacher)
    reads_prefixes = method == "expected" and origin is not None
    if reads_prefixes:
        require(prefixes is not None, "the method expected needs --prefixes, a text of the field")
        require(temperature == 1, "only the method sample takes a temperature for this teacher")
    elif teacher.has_capability(OpenVocabulary) and baselines and vocabulary is None:
        vocabulary = union(model.vocabulary for model in baselines)
    options = Sampling(seed, temperature, prefixes, vocabulary, precision, device, checkpoint)
    teacher = teacher_of(teacher, options)
    words = [vocabulary or teacher.vocabulary, *(model.vocabulary for model in baselines)]
    check_pruned_size(size, len(union(words)))
    given: dict[str, object] = {"smoothing": smoothing, "cut-offs": list(cutoffs), "memory": memory}
    given |= {"prefixes": None if reads_prefixes else prefixes, "vocabulary": vocabulary}
    method = _method(teacher, method, given)

    def report_perplexity(
        name: str, model: LanguageModel, within: Vocabulary | None = None
    ) -> None:
        if held_out is not None and on_perplexity is not None:
            on_perplexity(name, perplexity_within(model, held_out, within))

    whole = None
    if size is not None and baselines and held_out is not None:
        whole = joined(baselines, held_out)
    with workers(jobs, scheduler) as pool:
        if origin is not None and prefixes is not None and reads_prefixes:
            text, budget = read_corpus(prefixes), Budget.of_tokens(tokens, size)
            model = transformer_student(origin, text, order, budget, options, pool)
        elif method == "expected":
            model = expected_student(teacher, tokens, order, options, pool, size, whole)
        else:
            choices = [smoothing or SMOOTHING] + ["katz"] * (not smoothing and valid is not None)
            students = _students(teacher, tokens, order, options, pool, scratch, choices, cutoffs)
            model = _best(students, baselines, held_out)
    report_perplexity("teacher", teacher, model.vocabulary)
    report_perplexity("student", model)
    for number, other in enumerate(baselines, 1):
        report_perplexity("baseline" if len(baselines) == 1 else f"baseline {number}", other)
    if baselines and held_out is not None:
        if size is not None and whole is not None:
            model = candidates(model, whole, held_out, size)
        else:
            model = merge_models([model, *baselines], mix_weights([model, *baselines], held_out))
        report_perplexity("mix", model)
    if size is not None and size < sum(model.counts):
        model = prune(model, size=size, refit=True)
        report_perplexity("pruned", model)
    return model


def has_expected_counts(teacher: LanguageModel) -> bool:
    """Tell whether "expected" is the default method for a teacher."""
    return teacher.has_capability(BlendsStates) and not spells(teacher)


def _method(teacher: LanguageModel, method: str | None, of_sample: dict[str, object]) -> str:
    given = [name for name, value in of_sample.items() if value]
    if method is None:
        return "expected" if has_expected_counts(teacher) and not given else "sample"
    require(method in ("expected", "sample"), f"the method must be expected or sample: {method}")
    if method == "expected":
        supported = transformer_origin(teacher) is not None or not spells(teacher)
        require(
            supported,
            "a teacher that spells any word, such as a mixture with a Hugging Face teacher, "
            "needs the method sample",
        )
        require(not given, f"only the method sample takes {' and '.join(given)}")
    return method


def _students(
    teacher: LanguageModel,
    tokens: int,
    order: int,
    options: Sampling,
    pool: Workers,
    scratch: Scratch,
    smoothings: Sequence[str],
    cutoffs: Sequence[float],
) -> Iterator[tuple[str, NgramModel]]:
    counts = count_blocks(sample_shards(teacher, tokens, options, pool), order, scratch, pool=pool)
    for smoothing in smoothings:
        yield smoothing, estimate(counts, scratch, smoothing, cutoffs, quiet=len(smoothings) > 1)


def _best(
    students: Iterator[tuple[str, NgramModel]], baselines: list[NgramModel], valid: Corpus | None
) -> NgramModel:
    """The student whose mix with the baselines predicts `valid` best."""
    if valid is None:
        return next(students)[1]

    def loss(student: tuple[str, NgramModel]) -> float:
        models = [student[1], *baselines]
        weights = likeliest_weights(models, valid) if baselines else (1.0,)
        return perplexity(Mixture(models, weights), valid).perplexity_known

    smoothing, best = min(students, key=loss)
    log.info("smoothing: %s", smoothing)
    return best
