"""A folder with a graph that Kaldi built: `HCLG.fst`, `words.txt` and the model's `final.mdl`."""

from pathlib import Path

import numpy as np

from wfstlm.graph.grammar import flat_word_costs
from wfstlm.graph.graph_data import GraphData
from wfstlm.graph.lexicon import Lexicon
from wfstlm.graph.phone_lexicon import phone_tokens
from wfstlm.hmm.kaldi import beside, read_kaldi
from wfstlm.hmm.model import HmmModel
from wfstlm.io.openfst import from_pynini, read_fst, read_symbols
from wfstlm.runtime.errors import error_at
from wfstlm.text.vocabulary import Vocabulary
from wfstlm_kernels.core.jit import Array
from wfstlm_kernels.core.word_numbering import END, START
from wfstlm_kernels.fst.compose_hcl import LOOP, MARKS, PAUSE, WORD_START
from wfstlm_kernels.fst.flat_fst import has_epsilon_cycle

HCLG = "HCLG.fst"


def _marks(model: HmmModel) -> Array:
    """Return the mark, `PAUSE`, `WORD_START` or 0, of each transition.

    Only phones with position suffixes such as `_B` show where words start.
    """
    transitions = model.transitions
    starts = np.array([phone.endswith(("_B", "_S")) for phone in model.phones])[transitions.phone]
    starts &= (transitions.source == 0) & (transitions.target != LOOP)
    return np.where(transitions.phone == model.silence, PAUSE, WORD_START * starts)


def read_kaldi_graph(folder: Path) -> GraphData:
    """Read Kaldi's HCLG, and give it our marked transitions and word labels."""
    model, path = read_kaldi(folder, with_tree=False), folder / HCLG
    symbols = read_symbols(beside(folder, "words.txt"))
    names = {label: word for word, label in symbols.items()}
    fst = from_pynini(read_fst(path))
    if fst.start < 0 or has_epsilon_cycle(fst):
        raise error_at(path, "is empty" if fst.start < 0 else "has a cycle of epsilons")
    transition = fst.arcs["ilabel"]
    if transition.max(initial=0) >= len(model.transitions.column):
        raise error_at(path, f"has transition {transition.max()}, which the model lacks")
    emits = model.transitions.column[transition] >= 0
    fst.arcs["ilabel"] = (transition * MARKS + _marks(model)[transition]) * emits * (transition > 0)
    labels, place = np.unique(np.append(0, fst.arcs["olabel"]), return_inverse=True)
    if lacking := [label for label in labels[1:].tolist() if label not in names]:
        raise error_at(path, f"has word {lacking[0]}, which words.txt lacks")
    words = [names[label] for label in labels[1:].tolist()]
    vocabulary = Vocabulary(words)
    ids = vocabulary.encode(words)
    fst.arcs["olabel"] = np.append(0, np.where(np.isin(ids, (START, END)), 0, ids + 1))[place[1:]]
    lexicon = Lexicon(phone_tokens(model), {})
    return GraphData(lexicon, vocabulary, fst, 0, flat_word_costs(vocabulary), hmm=model)
