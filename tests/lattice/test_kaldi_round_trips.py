"""Kaldi's transition ids, fillers and word ids, on the way through our lattices and back."""

import gzip
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import wfstlm
from kaldi_programs import kaldi
from toys import best_costs, random_lattice
from wfstlm.io.container import open_container
from wfstlm.lattice.alignments import with_alignments
from wfstlm.lattice.formats.native import FORMAT

SYMBOLS = ("THE", "[NOISE]", "CAT", "!SIL")
TABLE = "<eps> 0\n!SIL 7\nCAT 3\nTHE 9\n[NOISE] 4\n"
NAMES = {line.split()[1]: line.split()[0] for line in TABLE.splitlines()}
ENTRY = "{} \n0 1 9 1,2,5_6\n1 2 7 0,1,8\n2\n\n"


def aligned(seed):
    """As a decoder makes it, at an acoustic scale of 0.25."""
    lattice = replace(random_lattice(seed, SYMBOLS, states=7), weights=wfstlm.Weights(1, 0))
    first = np.append(0, (lattice.arcs["end"] - lattice.arcs["start"]).cumsum())
    ids = np.random.default_rng(seed).choice([2, 3], first[-1], p=[0.9, 0.1])
    Path("table").write_text(TABLE)
    return with_alignments(lattice, first, ids, acoustic_scale=0.25, table="table")


def source_paths(lattice):
    """The graph cost, the acoustic cost and the ids of each symbol sequence's best path."""
    kept = lattice.alignments
    source, first, found = kept.source, kept.first_transition, {}

    def walk(state, words, graph, acoustic, ids):
        if state == len(source.first_arc) - 2:
            found.setdefault(words, []).append((graph, acoustic * 4, ids))
        for at in range(*source.first_arc[state : state + 2]):
            arc, string = source.arcs[at], kept.transitions[first[at] : first[at + 1]].tolist()
            word = (source.words[arc["word"]],) if arc["word"] >= 0 else ()
            costs = graph + arc["lm"] + arc["graph"], acoustic + arc["acoustic"]
            walk(arc["target"], words + word, *costs, ids + string)

    walk(0, (), 0.0, 0.0, [])
    return {words: min(paths, key=lambda p: p[0] + p[1] / 4) for words, paths in found.items()}


def written_paths(lattice):
    """The same, from the text that is written for Kaldi, which must be deterministic."""
    wfstlm.write_lattices("ark,t:out.txt", [lattice])
    rows, found = [line.split() for line in Path("out.txt").read_text().splitlines()[1:-1]], {}
    labels = [(row[0], *row[2:-1]) for row in rows]
    assert len(set(labels)) == len(labels) and not any(each[1:] == ("0",) for each in labels)

    def walk(state, words, graph, acoustic, ids):
        for row in (row for row in rows if row[0] == state):
            one, two, string = row[-1].split(",")
            string = [int(each) for each in string.split("_") if each]
            total = graph + float(one), acoustic + float(two), ids + string
            if len(row) == 2:
                found[words] = total
            else:
                walk(row[1], (*words, NAMES[row[2]]), *total)

    walk("0", (), 0.0, 0.0, [])
    return found


def check(found, expected):
    assert found.keys() == expected.keys()
    for words, (*costs, ids) in expected.items():
        assert found[words][2] == ids and list(found[words][:2]) == pytest.approx(costs, abs=5e-3)


def said(symbols):
    return tuple(each for each in symbols if each.isalpha())


@pytest.mark.parametrize("seed", range(4))
def test_each_sequence_is_written_with_its_best_alignment(cli, seed):
    lattice = aligned(seed)
    expected = source_paths(lattice)
    assert lattice.words == ("THE", "CAT")
    wfstlm.write_lattices("ours.lat", [aligned(9), lattice, random_lattice(0)])
    _, stored, plain = wfstlm.read_lattices("ours.lat")
    assert plain.alignments is None
    for each in lattice, stored, pickle.loads(pickle.dumps(wfstlm.determinize_lattice(lattice))):
        check(written_paths(each), expected)
    for form in ("kaldi", "kaldi-noncompact", "kaldi-noncompact-text"):
        wfstlm.write_lattices("between", [lattice], format=form)
        check(written_paths(*wfstlm.read_lattices("between")), expected)


@pytest.mark.parametrize("seed", range(4))
def test_new_costs_and_pruning_keep_the_alignments(cli, seed):
    lattice = aligned(seed)
    pruned = wfstlm.prune_lattice(wfstlm.determinize_lattice(lattice), 4)
    pruned.arcs["lm"] += 2.5 * (pruned.arcs["word"] == pruned.words.index("CAT"))
    expected = {
        symbols: (graph + 2.5 * symbols.count("CAT"), *rest)
        for symbols, (graph, *rest) in source_paths(lattice).items()
        if said(symbols) in best_costs(pruned)
    }
    check(written_paths(pruned), expected)


def test_changed_words_lose_only_their_alignments(cli, caplog):
    lattice = replace(aligned(0), words=("AN", "OX"))
    wfstlm.write_lattices("a.ark", [lattice])
    assert "transition ids are lost" in caplog.text
    (after,) = wfstlm.read_lattices("a.ark")
    assert best_costs(after).keys() == best_costs(lattice).keys()


def test_only_what_needs_it_changes_its_format(cli):
    for name in ("lat.12.gz", "x.gz", "lat.gz"):
        wfstlm.write_lattices(name, [random_lattice(0)])
    assert gzip.decompress(Path("lat.12.gz").read_bytes()).startswith(b"random0 ")
    wfstlm.write_lattices("new.lat", [aligned(0)])
    versions = [open_container(name, FORMAT).version for name in ("x.gz", "lat.gz", "new.lat")]
    assert versions == [1, 1, 2]


def test_folders_scripts_and_several_files(cli):
    for name, table in (("graph_big", TABLE), ("graph_other", "A 9\nB 7\n")):
        Path("exp", name).mkdir(parents=True)
        Path("exp", name, "words.txt").write_text(table)
        Path("exp", name, "HCLG.fst").touch()
    Path("exp/decode_big_dev").mkdir()
    files = [Path(f"exp/decode_big_dev/lat.{job}") for job in (1, 2)]
    for path, name in zip(files, "ab", strict=True):
        path.write_text(ENTRY.format(name))
    assert cli("lattice", "best", *files) == "a THE\nb THE\n" and not cli.err
    assert cli("lattice", "best", files[0], "--words", "exp/graph_other") == "a A B\n"
    assert "has no words.txt" in cli("lattice", "best", *files, "--words", "exp", fails=True)
    assert "no such file" in cli("lattice", "best", files[0], "lost", fails=True)
    assert "also an input" in cli("lattice", "convert", *files, "-o", files[0], fails=True)
    cli("lattice", "best", *files, "--format", "ctm")
    assert cli.err.count("times are those of the arcs") == 1
    Path("in.scp").write_text(f"y {files[1]}:2\nbad cat {files[0]} |\nx {files[0]}:2\n")
    error = cli("lattice", "best", "scp:in.scp", "-o", "hyp", fails=True)
    assert "in.scp:2: bad: commands are not run" in error
    assert Path("hyp").read_text() == "y THE\nx THE\n"


CHAIN = """<TransitionModel> <Topology> <TopologyEntry> <ForPhones> 1 2 </ForPhones>
<State> 0 <ForwardPdfClass> 0 <SelfLoopPdfClass> 1 <Transition> 0 0.5 <Transition> 1 0.5 </State>
<State> 1 </State> </TopologyEntry> </Topology> <Tuples> 2 1 0 0 1 2 0 2 3 </Tuples>
<LogProbs> [ 0 -0.7 -0.7 -0.7 -0.7 ] </LogProbs> </TransitionModel>"""


def test_a_chain_model_gives_its_scale_and_its_frames(cli):
    Path("chain/decode").mkdir(parents=True)
    Path("chain/graph").mkdir()
    Path("chain/final.mdl").write_text(CHAIN)
    Path("chain/graph/words.txt").write_text(TABLE)
    Path("chain/graph/phones.txt").write_text("<eps> 0\nSIL 1\nA_S 2\n")
    Path("chain/decode/lat.1").write_text("u\n0 1 9 1,5,2_1_4_3\n0 1 3 2,1,2_4_3_3\n1 0,0,2\n\n")
    assert cli("lattice", "best", "chain/decode", "--format", "ctm").startswith(
        "u 1 0.030 0.090 CAT"
    )
    Path("chain/decode/scaled").write_text("u\n0 1 9 1,-150,2_1_4_3\n1 0,-30,2\n\n")
    read = [next(wfstlm.read_lattices(f"chain/decode/{name}")) for name in ("lat.1", "scaled")]
    assert [each.weights.lm_weight for each in read] == [1, 10]
    Path("chain/frame_subsampling_factor").write_text("4\n")
    assert cli("lattice", "best", "chain/decode", "--format", "ctm").startswith(
        "u 1 0.040 0.120 CAT"
    )
    cli("lattice", "convert", "chain/decode", "--acoustic-scale", 0.5, "-o", "ark,t:copy")
    assert "2.0,1.0,2_4_3_3" in Path("copy").read_text()


def alignments(source):
    kaldi("lattice-best-path", "--acoustic-scale=0.0833333", source, "ark:/dev/null", "ark,t:ali")
    return Path("ali").read_text()


@pytest.fixture
def theirs(cli, kaldi_system):
    """Kaldi's lattices, in one archive that has a script."""
    data = b"".join(gzip.decompress(each.read_bytes()) for each in kaldi_system.lattices)
    Path("joined").write_bytes(data)
    kaldi("lattice-copy", "ark:joined", "ark,scp:theirs.ark,theirs.scp")
    return "ark:theirs.ark"


def test_kaldi_finds_a_copy_equivalent(cli, kaldi_system, theirs):
    cli("lattice", "convert", *kaldi_system.lattices, "-o", "ours.lat")
    cli("lattice", "convert", "ours.lat", "-o", "ours.ark")
    assert "0 were not" in kaldi("lattice-equivalent", "--num-paths=50", theirs, "ark:ours.ark")
    assert alignments("ark:ours.ark") == alignments(theirs)
    best = cli("lattice", "best", *kaldi_system.lattices)
    assert cli("lattice", "best", "theirs.scp", "--words", kaldi_system.lang) == best


def test_kaldi_takes_rescored_lattices(cli, kaldi_system):
    system, ours = kaldi_system, "ark:gunzip -c lat.1.gz|"
    models = "--lm", system.big_arpa, "--first-pass-lm", system.arpa
    best = cli("rescore", *system.lattices, *models, "--lattices", "lat.1.gz", "--jobs", 1)
    boundaries = system.lang / "phones/word_boundary.int"
    log = kaldi("lattice-align-words", boundaries, system.model, ours, "ark:aligned.ark")
    assert "; 0 had errors" in log
    assert cli("lattice", "best", "aligned.ark", "--words", system.lang) == best
    kaldi(
        "lattice-lmrescore", ours, f"fstproject --project_type=output {system.lang}/G.fst|", "ark:a"
    )
    kaldi("lattice-mbr-decode", "ark:a", "ark,t:mbr")
    assert len(Path("mbr").read_text().splitlines()) == len(best.splitlines())


def test_kaldi_takes_decoded_lattices(cli, kaldi_system, theirs):
    system, ours = kaldi_system, "ark:gunzip -c lat.1.gz|"
    search = "--beam", 13, "--max-active", 500, "--lattice-beam", 2, "--jobs", 1
    best = cli("decode", system.graph, system.features, *search, "--lattices", "lat.1.gz")
    boundaries = system.lang / "phones/word_boundary.int"
    log = kaldi("lattice-align-words", boundaries, system.model, ours, "ark:aligned.ark")
    assert "; 0 had errors" in log
    assert cli("lattice", "best", "aligned.ark", "--words", system.lang).lower() == best.lower()

    def best_paths(source):
        kaldi("lattice-1best", "--acoustic-scale=0.0833333", source, "ark:best")
        names = ("ali", "words", "graph", "acoustic")
        kaldi("nbest-to-linear", "ark:best", *(f"ark,t:{name}" for name in names))
        lines = (Path(name).read_text().splitlines() for name in ("ali", "graph", "acoustic"))
        return {a: [float(x.split()[1]) for x in costs] for a, *costs in zip(*lines, strict=True)}

    found, expected = best_paths(ours), best_paths(theirs)
    assert len(same := found.keys() & expected.keys()) >= len(expected) // 2
    assert all(found[each] == pytest.approx(expected[each], rel=1e-4, abs=0.05) for each in same)


def test_word_times_are_kaldis(cli, kaldi_system, theirs):
    boundaries = kaldi_system.lang / "phones/word_boundary.int"
    kaldi("lattice-1best", "--acoustic-scale=0.0833333", theirs, "ark:best")
    kaldi("lattice-align-words", boundaries, kaldi_system.model, "ark:best", "ark:aligned")
    kaldi("nbest-to-ctm", "ark:aligned", "their.ctm")
    table = (kaldi_system.lang / "words.txt").read_text().splitlines()
    names = {line.split()[1]: line.split()[0] for line in table}
    rows = map(str.split, Path("their.ctm").read_text().splitlines())
    expected = [(r[0], float(r[2]), float(r[3]), names[r[4]]) for r in rows]
    kaldi("lattice-push", theirs, "ark:pushed.ark")
    shutil.copy(kaldi_system.lang / "words.txt", ".")
    for source in (kaldi_system.lattices, ["pushed.ark", "--hmm", kaldi_system.tri]):
        rows = map(str.split, cli("lattice", "best", *source, "--format", "ctm").splitlines())
        found = [(r[0], float(r[2]), float(r[3]), r[4]) for r in rows]
        assert found == [each for each in expected if each[3][0] not in "!["] and not cli.err
