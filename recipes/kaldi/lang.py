"""A `lang` folder as Kaldi lays it out, with word-position phones and optional silence."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import pocketsphinx

from recipes.kaldi.programs import shell, write_lines

Lexicon = Sequence[tuple[str, tuple[str, ...]]]

FILLERS: Lexicon = [("!SIL", ("SIL",)), ("<UNK>", ("SPN",))]
POSITIONS = {"": "nonword", "_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}
SILENCE_PROBABILITY = 0.5


def sphinx_dictionary() -> dict[str, list[tuple[str, ...]]]:
    """The pronunciations of each word, in upper case as the transcripts are."""
    dictionary: dict[str, list[tuple[str, ...]]] = {}
    path = Path(pocketsphinx.get_model_path("en-us/cmudict-en-us.dict"))
    for word, *phones in map(str.split, path.read_text().splitlines()):
        known = dictionary.setdefault(word.partition("(")[0].upper(), [])
        if tuple(phones) not in known:
            known.append(tuple(phones))
    return dictionary


def _with_positions(phones: Sequence[str]) -> tuple[str, ...]:
    marks = ["_S"] if len(phones) == 1 else ["_B", *["_I"] * (len(phones) - 2), "_E"]
    return tuple(phone + mark for phone, mark in zip(phones, marks, strict=True))


def _disambiguated(lexicon: Lexicon) -> tuple[Lexicon, int]:
    """Homophones end in #1, #2 and so on. With positions, no word is a prefix of another."""
    totals, seen = Counter(phones for _, phones in lexicon), Counter()
    entries = []
    for word, phones in lexicon:
        seen[phones] += 1
        entries.append((word, (*phones, f"#{seen[phones]}") if totals[phones] > 1 else phones))
    return entries, max(totals.values())


def _lexicon_arcs(lexicon: Lexicon, silence: Sequence[str]) -> list[str]:
    """L in OpenFst's text form. Words start at state 1, and the optional silence at state 2."""
    costs = {1: -math.log(1 - SILENCE_PROBABILITY), 2: -math.log(SILENCE_PROBABILITY)}
    lines = [f"0 {end} <eps> <eps> {cost}" for end, cost in costs.items()]
    free = 3
    for word, phones, state, ends in [
        ("<eps>", silence, 2, {1: 0.0}),
        *((word, phones, 1, costs) for word, phones in lexicon),
    ]:
        for phone in phones[:-1]:
            lines.append(f"{state} {free} {phone} {word}")
            state, free, word = free, free + 1, "<eps>"
        lines += [f"{state} {end} {phones[-1]} {word} {cost}" for end, cost in ends.items()]
    return [*lines, "1"]


def _topology(phones: Sequence[int], successors: Sequence[Sequence[int]]) -> str:
    """An HMM whose state i may go to `successors[i]`."""
    lines = ["<TopologyEntry>", "<ForPhones>", " ".join(map(str, phones)), "</ForPhones>"]
    for state, targets in enumerate(successors):
        chances = [0.75, 0.25] if len(targets) == 2 else [1 / len(targets)] * len(targets)
        arcs = " ".join(f"<Transition> {t} {p}" for t, p in zip(targets, chances, strict=True))
        lines.append(f"<State> {state} <PdfClass> {state} {arcs} </State>")
    return "\n".join([*lines, f"<State> {len(successors)} </State>", "</TopologyEntry>"])


def _write_lists(folder: Path, name: str, rows: Sequence[str], ids: Mapping[str, int]) -> None:
    """The rows as NAME.txt, and with numbers for phones as NAME.int."""
    write_lines(folder / "phones" / f"{name}.txt", rows)
    numbered = [" ".join(str(ids.get(field, field)) for field in row.split()) for row in rows]
    write_lines(folder / "phones" / f"{name}.int", numbered)
    if all(row in ids for row in rows):
        write_lines(folder / "phones" / f"{name}.csl", [":".join(numbered)])


def write_lang(folder: Path, plain: Lexicon, arpa: Path) -> None:
    """Fill a `lang` folder from a lexicon of plain phones, which begins with `FILLERS`."""
    lexicon = [(word, _with_positions(phones)) for word, phones in plain]
    distinct, homophones = _disambiguated(lexicon)
    disambig = [f"#{number}" for number in range(homophones + 2)]
    quiet = [phones[0] for _, phones in FILLERS]
    spoken = sorted({phone for _, phones in plain for phone in phones} - set(quiet))
    sets = [[phone + mark for mark in POSITIONS] for phone in quiet]
    sets += [[phone + mark for mark in POSITIONS if mark] for phone in spoken]
    silence = [phone for group in sets[: len(quiet)] for phone in group]
    speech = [phone for group in sets[len(quiet) :] for phone in group]
    ids = {name: i for i, name in enumerate(["<eps>", *silence, *speech, *disambig])}
    names = ["<eps>", *sorted({word for word, _ in lexicon}), "#0", "<s>", "</s>"]
    words = {name: i for i, name in enumerate(names)}

    for name, table in ("phones.txt", ids), ("words.txt", words):
        write_lines(folder / name, (f"{symbol} {i}" for symbol, i in table.items()))
    write_lines(folder / "oov.txt", ["<UNK>"])
    write_lines(folder / "oov.int", [words["<UNK>"]])
    lists = {
        "silence": silence,
        "nonsilence": speech,
        "context_indep": silence,
        "optional_silence": ["SIL"],
        "disambig": disambig,
        "sets": [" ".join(group) for group in sets],
        "roots": [" ".join(["shared", "split", *group]) for group in sets],
        "word_boundary": [f"{p} {POSITIONS[re.sub('^[A-Z]+', '', p)]}" for p in silence + speech],
        "extra_questions": [
            " ".join(silence),
            *(" ".join(phone + mark for phone in spoken) for mark in POSITIONS if mark),
            *(" ".join(phone + mark for phone in quiet) for mark in POSITIONS),
        ],
    }
    for name, rows in lists.items():
        _write_lists(folder, name, rows, ids)
    aligned = [("<eps>", ("SIL",)), *lexicon]
    write_lines(
        folder / "phones/align_lexicon.txt", (" ".join([w, w, *phones]) for w, phones in aligned)
    )
    write_lines(
        folder / "phones/align_lexicon.int",
        (" ".join(map(str, [words[w], words[w], *map(ids.get, phones)])) for w, phones in aligned),
    )
    hmms = [
        _topology([ids[phone] for phone in speech], [(0, 1), (1, 2), (2, 3)]),
        _topology([ids[phone] for phone in silence], [(0, 1, 2, 3), *[(1, 2, 3, 4)] * 3, (4, 5)]),
    ]
    write_lines(folder / "topo", ["<Topology>", *hmms, "</Topology>"])

    write_lines(folder / "L.txt", _lexicon_arcs(lexicon, ["SIL"]))
    write_lines(
        folder / "L_disambig.txt", [*_lexicon_arcs(distinct, ["SIL", disambig[-1]]), "1 1 #0 #0"]
    )
    shell(
        f"""
        for name in L L_disambig; do
          fstcompile --isymbols=phones.txt --osymbols=words.txt $name.txt |
            fstarcsort --sort_type=olabel > $name.fst
          rm $name.txt
        done
        arpa2fst --disambig-symbol=#0 --read-symbol-table=words.txt ../{arpa} G.fst
        """,
        folder,
    )
