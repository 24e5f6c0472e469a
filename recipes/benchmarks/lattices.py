"""How rich CTC lattices are: their oracle WER, their size, and what a larger n-gram gains on them.

The first pass has a 3-gram of little text, or the best n-gram that there is. A call has one
reference, so its lattices are joined end to end.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import wfstlm
from recipes.common import Stages, arguments, markdown_table, measure, wfstlm_command

HEADER = ["set", "first pass", "WER %", "oracle", "arcs", "rescored", "seconds", "with lattices"]


def joined(lattices: Sequence[wfstlm.Lattice]) -> wfstlm.Lattice:
    """One lattice in which each one's last state is the next one's first."""
    words = sorted({word for each in lattices for word in each.words})
    parts, first_arc, states, count = [], [], 0, 0
    for each in lattices:
        arcs = each.arcs.copy()
        arcs["word"] = np.append(np.searchsorted(words, each.words), -1)[arcs["word"]]
        arcs["target"] += states
        parts.append(arcs)
        first_arc.append(each.first_arc[:-2] + count)
        states, count = states + len(each.first_arc) - 2, count + len(arcs)
    return replace(
        lattices[0],
        words=tuple(words),
        word_cost=np.zeros(len(words), np.float32),
        first_arc=np.concatenate([*first_arc, [count, count]]).astype(np.int32),
        arcs=np.concatenate(parts),
    )


@dataclass(frozen=True)
class Speech:
    """Stored scores of a dev and a test set. `is_call` says that each has one written reference."""

    folder: Path
    is_call: bool

    def reference(self, part: str) -> Path:
        return self.folder / f"{part}.{'txt' if self.is_call else 'text'}"

    def wer(self, hypotheses: object, part: str) -> float:
        normalize = "english" if self.is_call else None
        return wfstlm.word_error_rate(self.reference(part), hypotheses, normalize=normalize).wer

    def oracle(self, lattices: list[wfstlm.Lattice], part: str) -> float:
        if not self.is_call:
            lines = (line.partition(" ") for line in self.reference(part).read_text().splitlines())
            said = {name: text for name, _, text in lines}
            return self.wer([wfstlm.oracle_path(each, said[each.id]) for each in lattices], part)
        spoken = measure(wfstlm_command("normalize", self.reference(part), "--spoken")).output
        spoken = spoken.upper() if "".join(lattices[0].words).isupper() else spoken.lower()
        path = wfstlm.oracle_path(joined(lattices), " ".join(spoken.split()))
        return self.wer({path.id: path.text}, part)


def figures(speech: Speech, graph: Path, larger: Path | None, part: str) -> list[object]:
    decoder, scores = wfstlm.Decoder(graph), speech.folder / f"{part}.npz"
    dev = wfstlm.decode_speech(decoder, speech.folder / "dev.npz", jobs=1, choose_weight=True)
    decoder, seconds = decoder.with_weights(dev[0].weights), {False: [], True: []}
    plain = wfstlm.Decoder(graph, weights=decoder.weights, lattice_beam=0)
    for wanted in (False, True) * 3:
        started = time.process_time()
        lattices = wfstlm.decode_speech(decoder if wanted else plain, scores, jobs=1)
        seconds[wanted].append(time.process_time() - started)
    rescored = None
    if larger is not None:
        weights = wfstlm.tune_rescoring(dev, larger, speech.reference("dev"))
        rescored = speech.wer(wfstlm.rescore_lattices(lattices, larger, weights=weights), part)
    arcs = sum(len(each.arcs) for each in lattices)
    rates = speech.wer(lattices, part), speech.oracle(lattices, part)
    return [*rates, arcs, rescored, min(seconds[False]), min(seconds[True])]


def main() -> None:
    parser = arguments(__doc__, "lattices")
    parser.add_argument("--part", choices=("dev", "test"), default="test")
    options = parser.parse_args()
    data, stages, tokens = options.data, Stages(options.work), options.data / "ctc/vocab.json"

    def graph(text: str, order: int) -> Path:
        flags = ("--tokens", tokens, "--teacher", "none", "--order", order, "-o")
        command = wfstlm_command("build", data / f"{text}.txt.gz", *flags)
        return stages.run(Path(text).name, lambda path: measure([*command, path]))

    rows = []
    for name, small, large in (
        ("ctc", "text/books-2m", "text/books-15m"),
        ("earnings", "earnings/calls-100k", "earnings/calls-7m"),
    ):
        speech, best = Speech(data / name, name == "earnings"), graph(large, 4)
        for text, first, larger in ((small, graph(small, 3), best / "lm.wlm"), (large, best, None)):
            rows.append([name, Path(text).name, *figures(speech, first, larger, options.part)])
    print(markdown_table(HEADER, rows))


if __name__ == "__main__":
    main()
