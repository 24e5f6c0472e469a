"""The usual static graph: kaldilm, then OpenFst's compose, determinise and minimise.

`lg ARPA TOKENS FOLDER` writes LG.fst and words.txt, and `tlg TOKENS FOLDER` adds TLG.fst. A token's
label is its column plus one. The gap that ends every word makes the lexicon prefix-free, so the
back-off symbol is the only one needed to disambiguate.
"""

import sys
from pathlib import Path

import kaldifst
import kaldilm

from recipes.benchmarks.drivers.spelling import BLANK, GAP, arpa_words, read_tokens, spellings

Arc = tuple[int, int, int, int]  # Source, target, input, output.


def transducer(arcs: list[Arc]) -> kaldifst.StdVectorFst:
    """Sorted by output. State 0 is the start and the only final state."""
    fst = kaldifst.compile("".join(f"{s} {t} {i} {o}\n" for s, t, i, o in arcs) + "0\n")
    kaldifst.arcsort(fst, sort_type="olabel")
    return fst


def lexicon(words: list[str], tokens: dict[str, int]) -> kaldifst.StdVectorFst:
    labels = {word: label for label, word in enumerate(words)}
    arcs, states = [(0, 0, len(tokens) + 1, labels["#0"])], 1
    for word, spelling in spellings(words, tokens).items():
        path = [0, *range(states, states + len(spelling) - 1), 0]
        states += len(spelling) - 1
        for place, token in enumerate(spelling):
            arcs.append((path[place], path[place + 1], token + 1, 0 if place else labels[word]))
    return transducer(arcs)


def topology(tokens: dict[str, int]) -> kaldifst.StdVectorFst:
    """Exact CTC. Between words, state 0 takes any blanks and gaps, and removes back-off symbols."""
    blank, gap, after_blank = tokens[BLANK] + 1, tokens[GAP] + 1, 1
    letters = [column + 1 for name, column in tokens.items() if len(name) == 1 and name != GAP]
    in_letter = {letter: state for state, letter in enumerate(letters, 2)}
    arcs = [(0, 0, blank, 0), (0, 0, gap, 0), (0, 0, 0, len(tokens) + 1)]
    for state in (0, after_blank, *in_letter.values()):
        for letter, target in in_letter.items():
            arcs.append((state, target, letter, 0 if state == target else letter))
        if state:
            arcs += [(state, after_blank, blank, 0), (state, 0, gap, gap)]
    return transducer(arcs)


def build_lg(arpa: Path, tokens: Path, folder: Path) -> None:
    words = ["<eps>", *arpa_words(arpa), "#0"]
    symbols, g = folder / "words.txt", folder / "G.fst"
    symbols.write_text("".join(f"{word} {label}\n" for label, word in enumerate(words)))
    kaldilm.arpa2fst(str(arpa), str(g), disambig_symbol="#0", read_symbol_table=str(symbols))
    lg = kaldifst.compose(lexicon(words, read_tokens(tokens)), kaldifst.StdVectorFst.read(str(g)))
    lg = kaldifst.determinize(lg)
    kaldifst.minimize(lg)
    kaldifst.arcsort(lg, sort_type="ilabel")
    lg.write(str(folder / "LG.fst"))


def build_tlg(tokens: Path, folder: Path) -> None:
    lg = kaldifst.StdVectorFst.read(str(folder / "LG.fst"))
    tlg = kaldifst.compose(topology(read_tokens(tokens)), lg)
    del lg
    kaldifst.StdConstFst(tlg).write(str(folder / "TLG.fst"))


if __name__ == "__main__":
    {"lg": build_lg, "tlg": build_tlg}[sys.argv[1]](*map(Path, sys.argv[2:]))
