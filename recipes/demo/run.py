"""A field's raw text and recordings go in, and wav2vec2 and Whisper make fewer errors.

Run `python -m recipes.demo.run` from the project's root. Each command is printed as it runs in the
work folder. Nothing is tuned: all weights are the defaults.
"""

import textwrap
from pathlib import Path

import wfstlm
from recipes.common import arguments, markdown_table
from recipes.demo import speech, text
from recipes.demo.timing import TimedStages

SENTENCES = 50
WAV2VEC2, WHISPER = "facebook/wav2vec2-base-960h", "openai/whisper-base"
# The options of `decode` for each model. The graph names wav2vec2, and serves Whisper too.
MODELS = {"wav2vec2": "", "whisper": f"--acoustic-model {WHISPER} --language en"}
NO_LM = "--lm-weight 0 --word-bonus 0 --verbatim"


def read_transcripts(path: Path) -> dict[str, str]:
    return dict(line.partition(" ")[::2] for line in path.read_text("utf-8").splitlines())


def example(model: str, references: dict[str, str], before: Path, after: Path) -> str:
    """How many sentences got better and worse, and the one that gained most."""
    old, new = read_transcripts(before), read_transcripts(after)

    def errors(heard: dict[str, str], name: str) -> int:
        pair = {name: references[name]}, {name: heard[name]}
        return wfstlm.word_error_rate(*pair, normalize="english").errors

    gains = {name: errors(old, name) - errors(new, name) for name in references}
    better, worse = sum(g > 0 for g in gains.values()), sum(g < 0 for g in gains.values())
    counts = f"{model}: of {len(gains)} sentences, {better} got better and {worse} worse."
    if not better:
        return counts
    best = max(gains, key=gains.__getitem__)
    return (
        f"{counts} This one gained most:\n"
        f"  said    {references[best]}\n  before  {old[best]}\n  after   {new[best]}"
    )


def table(reference: Path, transcripts: dict[str, tuple[Path, Path]]) -> str:
    rows = []
    for model, pair in transcripts.items():
        old, new = (wfstlm.word_error_rate(reference, each, normalize="english") for each in pair)
        removed = f"{old.errors - new.errors} of {old.errors}"
        if old.errors:
            removed += f" ({1 - new.errors / old.errors:.0%})"
        p_value = wfstlm.compare_systems(reference, *pair, normalize="english").p_value
        rows.append([model, old.wer, new.wer, removed, f"{p_value:.2g}"])
    return markdown_table(["model", "WER % before", "WER % after", "errors removed", "p"], rows)


def notes(field: Path, recordings: Path, sentences: dict[str, str]) -> str:
    """Where the data come from, and how far the figures go."""
    paragraphs = [
        f"Text: {len(field.read_text('utf-8').split()):,} words of State of the Union speeches of "
        f"{text.FIRST_YEAR} to {text.LAST_YEAR} (public domain), as they are written.",
        f"Speech: synthetic, not recorded. The Piper voices {' and '.join(speech.SPEAKERS)} read "
        f"{len(sentences)} sentences of {len(text.TEST_YEARS)} speeches that the text lacks, "
        f"{speech.duration(recordings):.0f} s in all, at {speech.RATE // 1000} kHz and with noise "
        f"{speech.SIGNAL_TO_NOISE_DB} dB below. They are the sentences richest in the field's "
        "terms, which favours a language model.",
        f"Models: {WAV2VEC2} and {WHISPER}. 'Before' is the same search with no language model. "
        f"With only {len(' '.join(sentences.values()).split())} words, a difference whose p is "
        "above 0.05 may be chance. For real speech, see docs/results.md.",
    ]
    return "\n".join(textwrap.fill(each, 100, break_on_hyphens=False) for each in paragraphs)


def main() -> None:
    stages = TimedStages(arguments(__doc__, "demo", data=False).parse_args().work)
    field = stages.run(
        "text.txt", lambda path: text.write_text(path, "\n\n".join(text.speeches(text.TRAIN_YEARS)))
    )
    sentences = stages.value("spoken", lambda: text.sentences_to_speak(SENTENCES, WHISPER))
    lines = "\n".join(f"{name} {sentence}" for name, sentence in sentences.items())
    reference = stages.run("ref.txt", lambda path: text.write_text(path, lines))
    recordings = stages.run("recordings", lambda path: speech.synthesise(path, sentences))

    stages.command(f"build text.txt --tokens {WAV2VEC2} --time 1m", "graph")
    transcripts = {}
    for model, options in MODELS.items():
        decode = f"decode graph recordings/ {options}"
        after = stages.command(decode, f"{model}-after.txt")
        transcripts[model] = stages.command(f"{decode} {NO_LM}", f"{model}-before.txt"), after
    names = " ".join(path.name for pair in transcripts.values() for path in pair)
    report = stages.command(f"report ref.txt {names} --normalize english", "report.html")

    examples = [example(model, sentences, *pair) for model, pair in transcripts.items()]
    parts = [notes(field, recordings, sentences), *examples, table(reference, transcripts)]
    print(*parts, f"Open the report: {report.resolve()}", sep="\n\n")


if __name__ == "__main__":
    main()
