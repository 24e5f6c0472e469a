"""A Kaldi model's folder: `final.mdl`, `tree` and `phones.txt`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wfstlm import defaults
from wfstlm.hmm.kaldi_tree import CENTRE, LEFT, PDF_CLASS, RIGHT, Tree, read_tree
from wfstlm.hmm.mixtures import Mixtures, gaussian_rows
from wfstlm.hmm.model import Contexts, HmmModel, Settings, Transitions, is_consistent
from wfstlm.io.kaldi_objects import KaldiReader, kaldi_file
from wfstlm.io.lines import read_lines
from wfstlm.io.openfst import read_symbols
from wfstlm.runtime.errors import error_at, require
from wfstlm_kernels.core.jit import Array
from wfstlm_kernels.fst.compose_hcl import EXIT, LOOP

MODEL = "final.mdl"
_SILENCES = ("sil", "si", "sp", "<sil>", "!sil")
_MOST_PHONES = 1 << 14


@dataclass(frozen=True)
class _State:
    pdf_classes: tuple[int, int]  # on leaving and on staying; -1 if it emits nothing
    targets: list[int]


_Topology = dict[int, list[_State]]  # by phone


def beside(folder: Path, name: str) -> Path:
    """Return the path of the file `name` in `folder`, or in its parent if only that has it.

    A graph's folder usually lies inside its model's, so a file may be in either.
    """
    above = folder.resolve().parent / name
    return above if not (folder / name).exists() and above.exists() else folder / name


def read_kaldi(folder: Path, with_tree: bool) -> HmmModel:
    """Read a Kaldi model. Building a graph needs its tree, but decoding Kaldi's graph does not."""
    with kaldi_file(path := beside(folder, MODEL)) as reader:
        reader.expect("<TransitionModel>")
        reader.expect("<Topology>")
        topology = _binary_topology(reader) if reader.binary else _text_topology(reader)
        require(0 < min(topology) <= max(topology) < _MOST_PHONES, "a phone's number is too large")
        opening = reader.expect("<Triples>", "<Tuples>")
        chain, tied = opening == "<Tuples>", reader.integer()
        rows = np.array([reader.integer() for _ in range(tied * (3 + chain))]).reshape(tied, -1)
        tuples = rows[:, [0, 1, 2, -1]]  # phone, state, and the pdfs on leaving and on staying
        reader.expect(opening.replace("<", "</"))
        reader.expect("<LogProbs>")
        transitions = _transitions(topology, tuples, reader.reals(1))
        reader.expect("</LogProbs>")
        reader.expect("</TransitionModel>")
        pdfs = int(transitions.column.max()) + 1
        mixtures = _mixtures(reader, pdfs) if reader.peek() == "<DIMENSION>" else None
    phones = _phones(beside(folder, "phones.txt"), max(topology) + 1, with_tree)
    contexts = None
    if with_tree:
        classes = (max(state.pdf_classes) for states in topology.values() for state in states)
        tree = read_tree(beside(folder, "tree"), max(len(phones), min(max(classes), 999) + 1))
        if (contexts := _contexts(tree, topology, tuples, len(phones))) is None:
            raise error_at(beside(folder, "tree"), f"is not the tree of {path}")
    settings = Settings(
        **(defaults.KALDI_CHAIN if chain else defaults.KALDI_GMM if mixtures else defaults.KALDI)
    )
    model = HmmModel(
        phones, _silence(folder, phones), transitions, contexts, pdfs, settings, mixtures
    )
    if not is_consistent(model):
        raise error_at(path, "its HMMs are not sound")
    return model


def _binary_topology(reader: KaldiReader) -> _Topology:
    phones, entry_of = reader.integers(), reader.integers()
    two_classes = (size := reader.integer()) == -1
    entries = []
    for _ in range(reader.integer() if two_classes else size):
        states = []
        for _ in range(reader.integer()):
            classes = [reader.integer() for _ in range(1 + two_classes)]
            arcs = [(reader.integer(), reader.real()) for _ in range(reader.integer())]
            states.append(_State((classes[0], classes[-1]), [target for target, _ in arcs]))
        entries.append(states)
    reader.expect("</Topology>")
    return {phone: entries[entry_of[phone]] for phone in phones.tolist()}


def _text_topology(reader: KaldiReader) -> _Topology:
    topology: _Topology = {}
    while reader.expect("<TopologyEntry>", "</Topology>") != "</Topology>":
        reader.expect("<ForPhones>")
        phones, states = list(map(int, iter(reader.token, "</ForPhones>"))), []
        while reader.expect("<State>", "</TopologyEntry>") == "<State>":
            reader.integer()
            classes, targets = [], []
            for token in iter(reader.token, "</State>"):
                if token == "<Transition>":
                    targets.append(reader.integer())
                    reader.real()
                else:
                    classes.append(reader.integer())
            states.append(_State((classes[0], classes[-1]) if classes else (-1, -1), targets))
        topology |= dict.fromkeys(phones, states)
    return topology


def _transitions(topology: _Topology, tuples: Array, logprobs: Array) -> Transitions:
    rows, first = [(0, 0, EXIT, -1)], [1]
    for phone, source, leaving, staying in tuples.tolist():
        states = topology[phone]
        for target in states[source].targets:
            require(0 <= target < len(states), "a transition leads to no state")
            kind = LOOP if target == source else EXIT if target == len(states) - 1 else target
            pdf = staying if kind == LOOP else leaving
            rows.append((phone, source, kind, pdf if states[source].pdf_classes[0] >= 0 else -1))
        first.append(len(rows))
    require(len(logprobs) == len(rows), "the transitions do not fit the topology")
    phones, sources, targets, columns = np.array(rows, np.int32).T.copy()
    logprobs = np.clip(logprobs, -1e3, 0).astype(np.float32)
    return Transitions(np.array(first, np.int32), phones, sources, targets, columns, logprobs)


def _mixtures(reader: KaldiReader, pdfs: int) -> Mixtures:
    reader.expect("<DIMENSION>")
    reader.integer()
    reader.expect("<NUMPDFS>")
    parts = []
    for _ in range(reader.integer()):
        reader.expect("<DiagGMM>", "<DiagGMMBegin>")
        fields = {}
        while (name := reader.token()) not in ("</DiagGMM>", "<DiagGMMEnd>"):
            fields[name] = reader.reals(1 if name in ("<GCONSTS>", "<WEIGHTS>") else 2)
        scaled, precision = (
            fields["<MEANS_INVVARS>"].astype(float),
            fields["<INV_VARS>"].astype(float),
        )
        require((precision > 0).all(), "a variance is not above 0")
        rows = gaussian_rows(scaled / precision, 1 / precision)
        rows[:, -1] += np.log(np.maximum(fields["<WEIGHTS>"], 1e-30))
        parts.append(rows)
    mixtures = Mixtures([np.vstack(parts)], np.cumsum([0, *map(len, parts)], dtype=np.int32))
    require(mixtures.fits(pdfs), "the Gaussians do not fit the transitions")
    return mixtures


def _phones(path: Path, count: int, needed: bool) -> tuple[str, ...]:
    if not needed and not path.exists():
        return ("<eps>", *map(str, range(1, count)))
    names = {number: name for name, number in read_symbols(path).items()}
    if lacking := [number for number in range(1, count) if number not in names]:
        raise error_at(path, f"has no phone {lacking[0]}, which {MODEL} has")
    return ("<eps>", *(names[number] for number in range(1, count)))


def _silence(folder: Path, phones: tuple[str, ...]) -> int:
    for path in (folder / "optional_silence.txt", folder / "phones/optional_silence.txt"):
        for number, line in read_lines(path) if path.exists() else ():
            if line not in phones:
                raise error_at(path, f"{line!r} is not in phones.txt", number)
            return phones.index(line)
    lowered = [phone.lower() for phone in phones]
    return next((lowered.index(name) for name in _SILENCES if name in lowered), 0)


def _contexts(tree: Tree, topology: _Topology, tuples: Array, phones: int) -> Contexts | None:
    """Tabulate each phone's HMM in each context, by asking the tree.

    The result is None if the tree gives a pdf for which the model has no tied state.
    """
    (left, lefts), (right, rights) = tree.classes(LEFT, phones), tree.classes(RIGHT, phones)
    events = np.zeros((4, len(lefts) * len(rights)), np.int32)
    events[LEFT], events[RIGHT] = lefts.repeat(len(rights)), np.tile(rights, len(lefts))
    tied = {tuple(row): index for index, row in enumerate(tuples.tolist())}
    hmm, rows = np.zeros((phones, len(lefts), len(rights)), np.int32), list[list[int]]()
    for phone, states in topology.items():
        events[CENTRE], pdfs = phone, {}
        for pdf_class in {each for state in states[:-1] for each in state.pdf_classes}:
            events[PDF_CLASS] = max(pdf_class, 0)
            pdfs[pdf_class] = tree.pdfs(events) if pdf_class >= 0 else np.full(events.shape[1], -1)
        state_pdfs = np.array(
            [[pdfs[pdf_class] for pdf_class in state.pdf_classes] for state in states[:-1]]
        )
        distinct, number = np.unique(state_pdfs, axis=2, return_inverse=True)
        hmm[phone] = len(rows) + number.reshape(hmm.shape[1:])
        for pairs in distinct.transpose(2, 0, 1).tolist():
            rows.append([tied.get((phone, state, *pair), -1) for state, pair in enumerate(pairs)])
    if min(map(min, rows)) < 0:
        return None
    width = max(map(len, rows))
    padded = np.array([row + [-1] * (width - len(row)) for row in rows], np.int32)
    return Contexts(left, right, hmm, padded)
