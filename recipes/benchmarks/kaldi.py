"""Decoding, lattices and rescoring beside Kaldi's own programs, on the system of `recipes.kaldi`.

    python -m recipes.benchmarks.kaldi --data DIR

Every decoder gets the same features, beams and limit of hypotheses, on one core. Times are of whole
commands. Kaldi's programs measure all lattices, after determinising them in the same way. Fillers
count in no transcript, and a word that the lexicon lacks is always an error.
"""

import os
import re
from functools import partial
from pathlib import Path
from shlex import quote

import wfstlm
from recipes.common import Stages, arguments, markdown_table, measure, wfstlm_command
from recipes.kaldi.programs import read_table, shell, write_lines
from recipes.kaldi.run import books_system
from recipes.kaldi.system import System
from recipes.kaldi.training import ACOUSTIC_SCALE, BEAM, LATTICE_BEAM, MAX_ACTIVE, SEARCH

FILLERS = ("!SIL", "<UNK>", "<unk>")
SCALE = f"--acoustic-scale={ACOUSTIC_SCALE:.6f}"
OUR_SEARCH = [SCALE, "--beam", BEAM, "--lattice-beam", LATTICE_BEAM, "--max-active", MAX_ACTIVE]


def quoted(path: Path) -> str:
    return quote(str(path))


def error_rate(system: System, hypotheses: dict[str, list[str]]) -> float:
    said = {key: " ".join(words) for key, words in read_table(system.text).items()}
    found = {key: " ".join(w for w in hypotheses.get(key, []) if w not in FILLERS) for key in said}
    return wfstlm.word_error_rate(said, found).wer


def best_paths(lattices: str, words: Path) -> dict[str, list[str]]:
    """The best words of the lattices that a pipeline prints."""
    name = {number: word for word, (number,) in read_table(words).items()}
    lines = shell(f"{lattices} | lattice-best-path {SCALE} ark:- ark,t:-").stdout.splitlines()
    return {key: [name[label] for label in labels] for key, *labels in map(str.split, lines)}


def arc_count(lattices: str) -> int:
    """In Kaldi's text form an arc has three or four fields, and a final state fewer."""
    return int(shell(f"{lattices} | lattice-copy ark:- ark,t:- | awk 'NF > 2' | wc -l").stdout)


def oracle(system: System, lattices: str, words: Path, folder: Path) -> float:
    ids = {word: number for word, (number,) in read_table(words).items()}
    lacking, said = str(len(ids) + 1), read_table(system.text)
    labels = folder / "reference.int"
    write_lines(labels, (" ".join([k, *(ids.get(w, lacking) for w in said[k])]) for k in said))
    ignored = ":".join(ids[word] for word in FILLERS if word in ids)
    log = shell(
        f"{lattices} | lattice-oracle --wildcard-symbols={ignored} ark:- ark:{quoted(labels)} ark:-"
        " > /dev/null"
    ).stderr
    errors, length = map(int, re.findall(r"Overall %WER \S+ \[ (\d+) / (\d+)", log)[0])
    total = sum(map(len, said.values()))
    return 100 * (errors + total - length) / total  # An utterance with no lattice is all errors.


def lattice_figures(system: System, path: Path, words: Path, most_arcs: int | None) -> dict:
    """The WER, oracle WER and arcs of lattices, and the oracle WER when pruned to `most_arcs`."""
    determinised = quoted(path.with_name("determinised.ark"))
    shell(
        f"gzip -dcf {quoted(path)} | "
        f"lattice-determinize-pruned {SCALE} --beam={LATTICE_BEAM} ark:- ark:{determinised}"
    )
    whole = pruned = f"cat {determinised}"
    arcs = arc_count(whole)
    if most_arcs is not None and arcs > most_arcs:
        low, high = 0.01, float(LATTICE_BEAM)
        within = f"lattice-prune {SCALE} --beam={{}} ark:{determinised} ark:-".format
        for _ in range(8):
            middle = (low + high) / 2
            low, high = (middle, high) if arc_count(within(middle)) <= most_arcs else (low, middle)
        pruned = within(low)
    return {
        "wer": error_rate(system, best_paths(whole, words)),
        "oracle": oracle(system, whole, words, path.parent),
        "arcs": arcs,
        "pruned_oracle": oracle(system, pruned, words, path.parent),
    }


def kaldi_search(system: System, folder: Path) -> dict:
    folder.mkdir(exist_ok=True)
    path = folder / "lat.1.gz"
    inputs = system.model, system.graph / "HCLG.fst", f"ark:{system.features}"
    options = *SEARCH.split(), f"--max-active={MAX_ACTIVE}"
    cost = measure(["gmm-latgen-faster", *options, *inputs, f"ark:| gzip -c > {quoted(path)}"])
    figures = lattice_figures(system, path, system.graph / "words.txt", None)
    return {"cpu_seconds": cost.cpu_seconds, **figures}


def our_search(system: System, graph: Path, path: Path, most_arcs: int) -> dict:
    """A first run on one utterance fills the cache of compiled kernels."""
    first = path.with_name("first.scp")
    write_lines(first, system.script.read_text().splitlines()[:1])
    outputs = "-o", path.with_name("hyp.txt"), "--lattices", path
    for features in first, system.features:
        cost = measure(wfstlm_command("decode", graph, features, *OUR_SEARCH, *outputs, "--jobs=1"))
    figures = lattice_figures(system, path, graph / "words.txt", most_arcs)
    return {"cpu_seconds": cost.cpu_seconds, **figures}


def our_graph(system: System, options: list[str], path: Path) -> None:
    model = "--hmm", system.tri, "--lexicon", system.lexicon
    measure(wfstlm_command("graph", system.arpa, *model, *options, "-o", path))


def graph_arcs(path: Path) -> int:
    return int(re.findall(r"# of arcs +(\d+)", shell(f"fstinfo {quoted(path)}").stdout)[0])


def kaldi_rescoring(system: System) -> float:
    old = quote(f"fstproject --project_type=output {quoted(system.lang / 'G.fst')} |")
    pipeline = (
        f"gzip -dc {' '.join(map(quoted, system.lattices))} | "
        f"lattice-lmrescore --lm-scale=-1 ark:- {old} ark:- | "
        f"lattice-lmrescore-const-arpa ark:- {quoted(system.lang_big / 'G.carpa')} ark:-"
    )
    return error_rate(system, best_paths(pipeline, system.lang / "words.txt"))


def our_rescoring(system: System, folder: Path) -> float:
    models = "--lm", system.lang_big / "G.carpa", "--words", system.lang
    hypotheses = folder / "rescored.txt"
    measure(wfstlm_command("rescore", *system.lattices, *models, SCALE, "-o", hypotheses))
    return error_rate(system, read_table(hypotheses))


def main() -> None:
    parser = arguments(__doc__, "benchmarks/kaldi")
    parser.add_argument("--system", type=Path, default=Path("exp/kaldi"), help="its stages")
    parser.add_argument("--lattices", default="lat.1.gz", help="the name of our lattice files")
    options = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    system, stages = books_system(options.data, options.system), Stages(options.work.resolve())

    peer = stages.value("kaldi", partial(kaldi_search, system, stages.folder / "kaldi"))
    static = stages.run("static-graph", partial(our_graph, system, ["--static"]))
    graphs = {
        "on Kaldi's HCLG": system.graph,
        "on our static graph": static,
        "on the fly": stages.run("graph", partial(our_graph, system, [])),
    }
    results = {"gmm-latgen-faster": peer}
    for label, graph in graphs.items():
        name = re.sub(r"\W+", "-", label.lower())
        path = stages.folder / name / options.lattices
        search = partial(our_search, system, graph, path, peer["arcs"])
        results[f"wfstlm {label}"] = stages.value(name, search)
    columns = "wer", "oracle", "arcs", "pruned_oracle", "cpu_seconds"
    header = ["decoder", "WER", "oracle WER", "lattice arcs", "oracle within Kaldi's arcs", "CPU s"]
    rows = [
        [label, *map(found.get, columns), peer["cpu_seconds"] / found["cpu_seconds"]]
        for label, found in results.items()
    ]
    print(markdown_table([*header, "times faster"], rows), end="\n\n", flush=True)

    arcs = [graph_arcs(graph / "HCLG.fst") for graph in (system.graph, static)]
    rescored = [
        stages.value("kaldi-rescoring", partial(kaldi_rescoring, system)),
        stages.value("our-rescoring", partial(our_rescoring, system, stages.folder)),
    ]
    rows = [["arcs of HCLG", *arcs], ["WER of Kaldi's lattices with the 4-gram", *rescored]]
    print(markdown_table(["", "Kaldi", "wfstlm"], rows))


if __name__ == "__main__":
    main()
