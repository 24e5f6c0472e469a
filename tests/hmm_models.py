"""Small Kaldi models in text form, with random trees, and scores that say given phones."""

import numpy as np

PHONES = ["SIL", "A", "B", "K", "T", "NSN"]
LEXICON = "A 1.0 A\nAB 0.7 A B\nAB 0.3 A A B\nBAT 1 B A T\nBATT 1 B A T\nKA 1 K A\nT 1 T\n"
SENTENCES = ["A BAT", "KA AB T", "BATT A A", "T KA", "AB BAT KA"]

# Each state's pdf classes on leaving and on staying, or None, and its targets.
TOPOLOGIES = {
    "bakis": [((0, 0), [0, 1, 2]), ((1, 1), [1, 2]), ((2, 2), [2, 3])],
    "cyclic": [((0, 0), [0, 1, 2]), ((1, 1), [1, 2]), ((2, 2), [1, 2, 3])],
    "chain": [((0, 1), [0, 1])],
    "silent-state": [((0, 0), [0, 1]), (None, [2, 3]), ((1, 1), [3])],
}


def write_kaldi(folder, topology="bakis", context=(3, 1), positions=False, seed=0):
    """Returns the number of pdfs. Each pdf class of each phone asks about each neighbour once."""
    rng, states = np.random.default_rng(seed), TOPOLOGIES[topology]
    marks = ["_B", "_I", "_E", "_S"] if positions else [""]
    names = [p + mark for p in PHONES for mark in (marks if p not in ("SIL", "NSN") else [""])]
    classes = 1 + max(max(own) for own, _ in states if own)
    sides = [key for key in range(context[0]) if key != context[1]]
    leaves = 2 ** len(sides)

    def node(questions, first):
        if not questions:
            return f"CE {first}"
        yes, no = node(questions[1:], first), node(questions[1:], first + 2 ** len(questions[1:]))
        return f"SE {questions[0]} {{ {yes} {no} }}"

    tables, tuples, two = ["NULL"], [], topology == "chain"
    for phone in range(1, len(names) + 1):
        base = (phone - 1) * classes * leaves
        chosen = [rng.permutation(len(names) + 1)[: len(names) // 2] for _ in sides]
        asked = [
            f"{key} [ {' '.join(map(str, sorted(yes)))} ]"
            for key, yes in zip(sides, chosen, strict=True)
        ]
        by_class = " ".join(node(asked, base + own * leaves) for own in range(classes))
        tables.append(f"TE -1 {classes} ( {by_class} )")
        for state, (own, _) in enumerate(states):
            for leaf in range(leaves if own else 1):
                pdfs = [base + each * leaves + leaf for each in own] if own else [-1, -1]
                tuples.append((phone, state, *pdfs[: 1 + two]))
    logprobs = [
        0,
        *np.log(np.concatenate([rng.dirichlet([5] * len(states[t[1]][1])) for t in tuples])),
    ]
    lines = [
        "<TransitionModel> <Topology> <TopologyEntry> <ForPhones>",
        *map(str, range(1, len(tables))),
        "</ForPhones>",
    ]
    for state, (own, targets) in enumerate([*states, (None, [])]):
        emits = (
            f"<ForwardPdfClass> {own[0]} <SelfLoopPdfClass> {own[1]}"
            if two and own
            else f"<PdfClass> {own[0]}"
            if own
            else ""
        )
        lines.append(
            f"<State> {state} {emits} {' '.join(f'<Transition> {t} 0.5' for t in targets)} </State>"
        )
    kind = "Tuples" if two else "Triples"
    lines += ["</TopologyEntry> </Topology>", f"<{kind}> {len(tuples)}"]
    lines += [*(" ".join(map(str, row)) for row in tuples), f"</{kind}> <LogProbs>"]
    lines += [f"[ {' '.join(map(str, logprobs))} ] </LogProbs> </TransitionModel>"]
    folder.mkdir(exist_ok=True)
    (folder / "final.mdl").write_text("\n".join(lines))
    tree = f"TE {context[1]} {len(tables)} ( {' '.join(tables)} )"
    (folder / "tree").write_text(
        f"ContextDependency {context[0]} {context[1]} ToPdf {tree} EndContextDependency"
    )
    (folder / "phones.txt").write_text(
        "".join(f"{n} {i}\n" for i, n in enumerate(["<eps>", *names, "#0"]))
    )
    (folder / "lexiconp.txt").write_text(LEXICON)
    (folder / "noisedict").write_text("<sil> SIL\n[NOISE] NSN\n")
    return len(names) * classes * leaves


def say_phones(phones, pdfs, frames=6):
    """For a model without position marks: each phone's pdfs are far likelier for `frames` frames."""
    each = pdfs // len(PHONES)
    scores = np.full((len(phones.split()), len(PHONES), each), -400, np.float32)
    scores[np.arange(len(scores)), list(map(PHONES.index, phones.split()))] = -50
    return scores.reshape(len(scores), -1).repeat(frames, axis=0)
