"""Options and output that several commands share."""

import json
import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import wfstlm
from wfstlm import defaults
from wfstlm.cli.guarded import GuardedCommand
from wfstlm.runtime.errors import log, require

if TYPE_CHECKING:
    from wfstlm import ErrorRate, LanguageModel, NgramCounts, Vocabulary, Weights

Model = Annotated[str, Argument(metavar="MODEL", help="A model of any kind, or an ARPA file.")]
Graph = Annotated[
    str, Argument(metavar="GRAPH", help="A folder from 'wfstlm graph', or with Kaldi's HCLG.fst.")
]
Inputs = Annotated[
    list[str],
    Argument(metavar="INPUT", help="Audio, .npy, .npz, .ark or .scp files, data sets, or folders."),
]
AcousticModel = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help=f"Hugging Face model.  [default: the graph's, or {defaults.ACOUSTIC_MODEL}]",
    ),
]
FrameSeconds = Annotated[
    float | None,
    Option(metavar="S", help="Frame length of stored scores.  [default: by the graph]"),
]
Ngram = Annotated[str, Argument(metavar="NGRAM", help="An n-gram: .wlm or ARPA.")]
NgramOut = Annotated[
    str, Option("-o", "--output", metavar="NGRAM", help="The name picks .wlm, .arpa or .fst.")
]
GraphOut = Annotated[str, Option("-o", "--output", metavar="GRAPH", help="The folder to write.")]
Gap = Annotated[
    str | None,
    Option(
        "--word-delimiter",
        "--gap",
        metavar="TOKEN",
        help="The token between words.  [default: found by name]",
    ),
]
Hmm = Annotated[
    str | None, Option(metavar="DIR", help="A Kaldi or Sphinx model's folder, or en-us.")
]
Lexicon = Annotated[str | None, Option(metavar="FILE", help="A word and its phones on each line.")]
Size = Annotated[str | None, Option(metavar="N", help="Prune to this many n-grams: 5M.")]
Out = Annotated[str, Option("-o", "--output", metavar="FILE", help="Where to write.")]
Format = Annotated[
    str | None,
    Option(
        metavar="text|jsonl|ctm|srt|vtt", help="Transcript format.  [default: by the output's name]"
    ),
]
Order = Annotated[int, Option(metavar="N", help="The n-gram's order, from 1 to 9.")]
Tokens = Annotated[
    str, Option(metavar="N", help="How many tokens to sample, counting </s>: 500000, 30M, 1e9.")
]
Jobs = Annotated[int | None, Option(metavar="N", min=1, help="Threads.  [default: every core]")]
Seed = Annotated[int, Option(metavar="N", min=0, help="Same seed, same result.")]
Device = Annotated[str, Option(metavar="NAME", help="Where torch runs: cpu, cuda, cuda:1, mps.")]
Precision = Annotated[
    str, Option(metavar="NAME", help="float32, bfloat16, int8, or auto: the fastest here.")
]
Temperature = Annotated[
    float, Option(metavar="T", help="Below 1 sharpens the model, above 1 flattens it.")
]
Prefixes = Annotated[
    str | None, Option(metavar="TEXT", help="Lines for the samples to start from, in turn.")
]
Checkpoint = Annotated[
    str | None, Option(metavar="DIR", help="[default: OUTPUT.checkpoint, removed at the end]")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster: tcp://host:8786.")
]
Documents = Annotated[
    str | None,
    Option(metavar="FILE", help="Each id's document, as utt2spk.  [default: its prefix]"),
]
Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]
WeightsFile = Annotated[str | None, Option("--weights", metavar="FILE", help="Weights as JSON.")]
LmWeight = Annotated[float | None, Option(metavar="W", help="Weight of the language model.")]
WordBonus = Annotated[float | None, Option(metavar="B", help="Log score added for each word.")]
Tune = Annotated[
    str | None, Option(metavar="REF", help="First tune the weights on these references.")
]
SaveWeights = Annotated[str | None, Option(metavar="OUT", help="Write the weights used.")]
LatticesOut = Annotated[
    str | None, Option("--lattices", metavar="OUT", help="Also write the lattices.")
]

Encoding = Annotated[
    str | None, Option(metavar="NAME", help="The text's code page, if not Unicode: cp1252.")
]
Ids = Annotated[bool, Option("--ids", help="Drop the utterance id that starts each line.")]
Normalize = Annotated[
    bool, Option("--normalize", help="Cut raw prose into lower-case sentences of words.")
]
Smoothing = Annotated[str, Option(metavar="NAME", help="kneser-ney, katz or witten-bell.")]
Cutoffs = Annotated[
    str | None,
    Option(metavar="C,C...", help="Drop n-grams seen no more often; from unigrams up: 0,0,1."),
]
Memory = Annotated[
    str | None, Option(metavar="SIZE", help="Spill to TMPDIR to stay within this: 2G.")
]
Vocab = Annotated[
    str | None, Option(metavar="FILE", help="Use exactly these words; others become <unk>.")
]
VocabSize = Annotated[int | None, Option(metavar="N", min=1, help="Use the N most frequent words.")]
SentenceWeights = Annotated[
    str | None, Option(metavar="FILE", help="A weight for each sentence, one a line.")
]
Countable = Annotated[
    list[str], Argument(metavar="TEXT", help="A sentence a line; or files from 'wfstlm count'.")
]
CountOrder = Annotated[
    int | None,
    Option(metavar="N", help=f"From 1 to 9.  [default: that of count files, or {defaults.ORDER}]"),
]

_SUFFIXES = {"k": 1e3, "m": 1e6, "g": 1e9, "b": 1e9}


class _Group(typer.Typer):
    def command(self, name: str | None = None, **settings: Any) -> Any:
        settings.setdefault("cls", GuardedCommand)
        return super().command(name, **settings)


def new_group() -> typer.Typer:
    return _Group(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def parse_count(text: str) -> int:
    """Parse a whole number, which may have a suffix.

    >>> parse_count("2.5M"), parse_count("1e3"), parse_count("30,000")
    (2500000, 1000, 30000)
    """
    scale = _SUFFIXES.get(text[-1:].lower())
    try:
        digits = re.sub(r",(?=\d{3}(?!\d))", "", text[:-1] if scale else text)
        return round(float(digits) * (scale or 1))
    except (ValueError, OverflowError):
        raise wfstlm.WfstlmError(f"{text!r} is not a count; write it like 500000 or 30M") from None


def parse_numbers(text: str | None, option: str) -> list[float]:
    try:
        return [float(number) for number in (text or "").replace(",", " ").split()]
    except ValueError:
        raise wfstlm.WfstlmError(
            f"{option} takes numbers with commas between, not {text}"
        ) from None


def vocabulary(path: str | None, encoding: str | None) -> "Vocabulary | None":
    from wfstlm.text.vocabulary import read_vocabulary

    return None if path is None else read_vocabulary(path, encoding)


def vocabulary_or_size(
    path: str | None, size: int | None, encoding: str | None
) -> "Vocabulary | int | None":
    require(path is None or size is None, "give either --vocab or --vocab-size")
    return vocabulary(path, encoding) or size


def check_outputs(*paths: str | None, as_json: bool = False) -> None:
    """Refuse outputs that cannot be written, before any long work."""
    from wfstlm.io.atomic import check_output

    named = [path for path in paths if path is not None] + ["-"] * as_json
    require(named.count("-") <= 1, "only one result can go to standard output; name a file with -o")
    real = {path if path == "-" else Path(path).resolve() for path in named}
    require(len(real) == len(named), "two outputs have the same name")
    for path in named:
        check_output(path)


def report(fields: dict[str, Any], summary: str, as_json: bool) -> None:
    """Say what a command that writes a file has done, as JSON or in a line of the log."""
    if as_json:
        print(json.dumps(fields))
    else:
        log.info("%s", summary)


def report_model(
    model: "LanguageModel | NgramCounts", path: str, as_json: bool, **more: Any
) -> None:
    fields: dict[str, Any] = {"words": len(model.vocabulary)}
    summary = f"{path}: {len(model.vocabulary):,} words"
    if isinstance(model, wfstlm.NgramModel | wfstlm.NgramCounts):
        fields |= {"order": model.order, "ngrams": sum(model.counts), "counts": model.counts}
        summary += f", order {model.order}, {sum(model.counts):,} n-grams"
    if "valid_perplexity" in more:
        summary += f", validation perplexity {more['valid_perplexity']:.2f}"
    report(fields | more, summary, as_json)


def describe_errors(rate: "ErrorRate") -> str:
    return (
        "WER {wer:.2f}% ({errors:,} errors in {words:,} words: {substitutions:,} substitutions, "
        "{deletions:,} deletions, {insertions:,} insertions)"
    ).format(**asdict(rate))


def overridden(weights: "Weights", **values: Any) -> "Weights":
    """Return `weights` with the values that are not None."""
    return replace(weights, **{name: value for name, value in values.items() if value is not None})
