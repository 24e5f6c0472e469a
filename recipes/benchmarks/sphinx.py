"""The Sphinx model en-us: decoding beside PocketSphinx, and building a graph of its dictionary."""

import time
from functools import partial
from pathlib import Path

import pocketsphinx
import soundfile

import wfstlm
from recipes.common import Stages, arguments, markdown_table, measure, wfstlm_command

DICTIONARY = Path(pocketsphinx.get_model_path("en-us/cmudict-en-us.dict"))


def peer(arpa: Path, recordings: list[Path]) -> dict:
    """With its default settings. Loading is left out, for both decoders."""
    decoder = pocketsphinx.Decoder(lm=str(arpa), dict=str(DICTIONARY), loglevel="FATAL")
    texts, started = {}, time.process_time()
    for path in recordings:
        decoder.start_utt()
        decoder.process_raw(soundfile.read(path, dtype="int16")[0].tobytes(), full_utt=True)
        decoder.end_utt()
        texts[path.stem] = decoder.hyp().hypstr if decoder.hyp() else ""
    return {"texts": texts, "seconds": time.process_time() - started}


def ours(arpa: Path, recordings: list[Path], adapt: bool = True) -> dict:
    graph = wfstlm.build_graph(arpa, hmm="en-us", lexicon=DICTIONARY)
    decoder = wfstlm.Decoder(graph, adapt_speaker=adapt)
    wfstlm.decode_speech(decoder, recordings[:1])  # Loads the kernels.
    started = time.process_time()
    lattices = wfstlm.decode_speech(decoder, recordings, jobs=1)
    texts = {lattice.id: wfstlm.best_path(lattice).text for lattice in lattices}
    return {"texts": texts, "seconds": time.process_time() - started}


def lower_case(path: Path) -> wfstlm.Corpus:
    return wfstlm.Corpus.from_sentences(map(str.lower, wfstlm.read_corpus(path).sentences()))


def decoding(data: Path, stages: Stages) -> str:
    text, folder = data / "text/books-2m.txt.gz", data / "speech/clean-test"
    arpa = stages.run("3.arpa", lambda path: wfstlm.train_ngram(lower_case(text)).save(path))
    rows, recordings = [], sorted(folder.glob("*.mp3"))
    unadapted = partial(ours, adapt=False)
    for name, run in (("PocketSphinx", peer), ("wfstlm", ours), ("wfstlm, unadapted", unadapted)):
        result = stages.value(name, lambda run=run: run(arpa, recordings))
        rate = wfstlm.word_error_rate(folder / "text", result["texts"], ignore_case=True)
        rows.append([name, rate.wer, result["seconds"]])
    return markdown_table(["decoder", "WER %", "CPU seconds"], rows)


def building(data: Path, stages: Stages) -> str:
    """The 4-gram has every word of the dictionary, so none is left out of the graph."""

    def train(path: Path) -> None:
        lines = DICTIONARY.read_text().splitlines()
        words = wfstlm.Vocabulary(line.split()[0].partition("(")[0].upper() for line in lines)
        wfstlm.train_ngram(data / "text/books-15m.txt.gz", order=4, vocabulary=words).save(path)

    lm, graph = stages.run("4.wlm", train), stages.folder / "graph"
    cost = measure(wfstlm_command("graph", lm, "--hmm", "en-us", "-o", graph))
    sizes = [wfstlm.describe(graph)[name] for name in ("words", "states", "arcs")]
    header = ["words", "states", "arcs", "seconds", "peak GB"]
    return markdown_table(header, [[*sizes, cost.seconds, cost.peak_bytes / 1e9]])


def main() -> None:
    options = arguments(__doc__, "sphinx").parse_args()
    for part in (building, decoding):
        print(part(options.data, Stages(options.work)), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
