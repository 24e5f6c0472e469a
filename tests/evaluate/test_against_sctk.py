"""Counts, alignments and verdicts against NIST's own tools."""

import random
import re
import shutil
import subprocess

import pytest

import wfstlm

needs_sctk = pytest.mark.skipif(not shutil.which("sctk"), reason="Debian's sctk is not installed")
WORDS = ["a", "b", "c", "D", "ee", "f"]


def sclite(reference, hypothesis, *options):
    sides = ["-r", reference, reference.suffix[1:], "-h", hypothesis, hypothesis.suffix[1:]]
    ids = ["-i", "rm"] if reference.suffix == ".trn" else []
    command = ["sctk", "sclite", *sides, *ids, "-D", *options, "-f", "0", "-o", "sgml", "stdout"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def kinds_by_sclite(sgml):
    paths = re.findall(r"<PATH [^\n]*\n(.*?)</PATH>", sgml, re.DOTALL)
    return ["".join(step[0] for step in path.strip().split(":") if step) for path in paths]


def kinds(scoring):
    return ["".join(step.kind for step in each.steps) for each in scoring.alignments]


def marked_up(rng, length, depth=0):
    items = []
    for _ in range(length):
        chance = rng.random()
        if chance < 0.15 and depth < 2:
            branches = [marked_up(rng, rng.randint(1, 2), depth + 1) for _ in range(2)]
            branches.insert(rng.randint(0, 2), rng.choice(["@", "a"]))
            items.append("{ " + " / ".join(branches) + " }")
        else:
            items.append(f"({rng.choice(WORDS)})" if chance > 0.9 else rng.choice(WORDS))
    return " ".join(items)


def write_trn(path, texts):
    path.write_text("".join(f"{text} (s-{number:04})\n" for number, text in enumerate(texts)))
    return path


@pytest.mark.parametrize(
    ("reference", "hypothesis", "expected"),
    [
        (
            "csrnab.ref",
            "csrnab.hyp",
            {"4t0": (385, 64, 9, 12), "4t1": (509, 32, 3, 4), "4t2": (369, 35, 0, 10)},
        ),
        (
            "lvc_ref.stm",
            "lvc_hyp.ctm",
            {
                "2347-a": (166, 60, 24, 44),
                "2347-b": (413, 175, 49, 54),
                "3129-a": (62, 53, 73, 42),
                "3129-b": (372, 252, 80, 31),
            },
        ),
    ],
)
def test_nists_samples_get_sclites_counts(data, reference, hypothesis, expected):
    folder = data / "formats/sclite"
    rates = wfstlm.score_transcripts(folder / reference, folder / hypothesis).by_speaker()
    counts = {k: (r.correct, r.substitutions, r.deletions, r.insertions) for k, r in rates.items()}
    assert counts == expected


@needs_sctk
@pytest.mark.parametrize("seed", range(3))
def test_trn_alignments_are_sclites(tmp_path, seed):
    rng = random.Random(seed)
    texts = [[marked_up(rng, rng.randint(0, 9), depth) for _ in range(300)] for depth in (0, seed)]
    files = write_trn(tmp_path / "r.trn", texts[0]), write_trn(tmp_path / "h.trn", texts[1])
    assert kinds(wfstlm.score_transcripts(*files)) == kinds_by_sclite(sclite(*files))


@needs_sctk
def test_character_alignments_are_sclites(tmp_path):
    rng = random.Random(0)
    words = ["the", "then", "Hen", "a", "at", "(hat)"]
    texts = [[" ".join(rng.choices(words, k=5)) for _ in range(100)] for _ in range(2)]
    files = write_trn(tmp_path / "r.trn", texts[0]), write_trn(tmp_path / "h.trn", texts[1])
    ours = wfstlm.score_transcripts(*files, characters=True)
    assert kinds(ours) == kinds_by_sclite(sclite(*files, "-c"))


@needs_sctk
@pytest.mark.parametrize("seed", range(3))
def test_words_fall_into_sclites_segments(tmp_path, seed):
    rng, stm, ctm = random.Random(seed), [], []
    for track in ("one A", "one B", "two A"):
        end = 0
        for _ in range(60):
            start = end + rng.choice([0, 0, 7])
            end = start + rng.randint(3, 15)
            ignored = rng.random() < 0.15
            text = (
                "IGNORE_TIME_SEGMENT_IN_SCORING" if ignored else marked_up(rng, rng.randint(0, 4))
            )
            stm.append(f"{track} anna {start / 10} {end / 10} <o> {text}\n")
        ctm += [f"{track} {at / 10} 0.2 {rng.choice(WORDS)}\n" for at in range(0, end + 9, 3)]
    files = tmp_path / "r.stm", tmp_path / "h.ctm"
    files[0].write_text("".join(stm))
    files[1].write_text("".join(ctm))
    assert kinds(wfstlm.score_transcripts(*files)) == kinds_by_sclite(sclite(*files))


def corrupted(rng, words, rate):
    edits = [lambda word: "", lambda word: "x", lambda word: f"{word} y", lambda word: f"y {word}"]
    return " ".join(rng.choice(edits)(word) if rng.random() < rate else word for word in words)


@needs_sctk
def test_the_matched_pairs_test_is_that_of_sc_stats(tmp_path):
    verdicts = set()
    for seed in range(24):
        rng = random.Random(seed)
        spoken = [rng.choices(WORDS, k=rng.randint(1, 20)) for _ in range(60)]
        choices = {"a": "{ a / @ }", "b": "{ b / b c }", "f": "(f)"} if seed % 2 else {}
        texts = [" ".join(choices.get(word, word) for word in words) for words in spoken]
        reference = write_trn(tmp_path / "r.trn", texts)
        systems = [
            write_trn(tmp_path / name, [corrupted(rng, words, rate) for words in spoken])
            for name, rate in (("one.trn", 0.15), ("two.trn", 0.09 + seed / 200))
        ]
        printed = subprocess.run(
            ["sctk", "sc_stats", "-p", "-t", "mapsswe", "-v", "-n", "-"],
            input="".join(sclite(reference, system) for system in systems),
            capture_output=True,
            text=True,
            check=True,
        ).stdout
        pattern = r"# segs: (\d+).*Z Stat: *(\S+)\) \(Stat Diff: (\w+)"
        segments, z, verdict = re.search(pattern, printed).groups()
        ours = wfstlm.compare_systems(reference, *systems)
        assert (ours.segments, ours.significant) == (int(segments), verdict == "Yes")
        assert -ours.z == pytest.approx(float(z), abs=1e-3)
        verdicts.add(verdict)
    assert verdicts == {"Yes", "No"}
