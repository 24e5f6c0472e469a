import math
import pickle

import numpy as np
import pytest

import wfstlm
from toys import SlowArpa, random_sentences, sentence_logprob
from wfstlm.io.lines import read_lines

SMALL = """\\data\\
ngram 1=4
ngram 2=2

\\1-grams:
-1.0\t</s>
-99\t<s>\t-0.5
-0.5\ta\t-0.25
-0.7\tb

\\2-grams:
-0.1\t<s> a
-0.2\ta b

\\end\\
"""


def load_text(tmp_path, text):
    (tmp_path / "lm.arpa").write_bytes(text if isinstance(text, bytes) else text.encode())
    return wfstlm.load(tmp_path / "lm.arpa")


def random_arpa(seed):
    """Unsorted, with prefixes and suffixes missing and back-off weights anywhere."""
    rng = np.random.default_rng(seed)
    levels = [[(word,) for word in ("<s>", "</s>", *"abcd")]]
    for order in range(2, 5):
        firsts, middles, lasts = ["<s>", *"abcd"], list("abcd"), ["</s>", *"abcd"]
        grams = (
            (rng.choice(firsts), *rng.choice(middles, order - 2), rng.choice(lasts))
            for _ in range(3**order)
        )
        levels.append(list(dict.fromkeys(grams)))
    lines = ["\\data\\", *(f"ngram {n}={len(level)}" for n, level in enumerate(levels, 1))]
    for order, level in enumerate(levels, 1):
        lines.append(f"\\{order}-grams:")
        for gram in level:
            backoff = f" {rng.uniform(-1, 0.2):.3e}" * (rng.random() < 0.7)
            lines.append(f"{rng.uniform(-3, -1):.4f} {' '.join(gram)}{backoff}")
    return "\n".join([*lines, "\\end\\"])


@pytest.mark.parametrize("seed", range(8))
def test_any_set_of_ngrams_scores_as_the_format_defines(tmp_path, seed):
    slow, model = SlowArpa(random_arpa(seed)), load_text(tmp_path, random_arpa(seed))
    model.save(tmp_path / "again.arpa.gz")
    again, rng = wfstlm.load(tmp_path / "again.arpa.gz"), np.random.default_rng(seed)
    for _ in range(60):
        words = list(rng.choice(list("abcd"), rng.integers(8)))
        assert sentence_logprob(model, words) == pytest.approx(
            slow.sentence_logprob(words), abs=1e-4
        )
        scored = model.score(wfstlm.Corpus.from_sentences([" ".join(words)])).sum()
        assert not words or scored == pytest.approx(slow.sentence_logprob(words), abs=1e-4)
        assert sentence_logprob(again, words) == pytest.approx(
            slow.sentence_logprob(words), abs=1e-4
        )


@pytest.mark.parametrize("order", [1, 2, 4])
def test_kenlm_scores_our_arpa_as_we_do(tmp_path, order):
    kenlm = pytest.importorskip("kenlm")
    model = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(random_sentences(0)), order=order)
    model.save(tmp_path / "lm.arpa")
    theirs, sentences = kenlm.Model(str(tmp_path / "lm.arpa")), random_sentences(1, words=60)
    expected = [score for line in sentences for score, _, _ in theirs.full_scores(line)]
    ours = model.score(wfstlm.Corpus.from_sentences(sentences)) / math.log(10)
    assert ours == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "A comment about \\data\\ and\n\\1-grams:\n" + SMALL,
        SMALL.replace("\t", "  ").replace("\n", " \r\n"),
        SMALL.replace("-99", "-inf").replace("a b", "a b\t-0.3").rstrip(),
        SMALL.replace("ngram 2=2", "ngram 2 = 2\nngram 3=0").replace("\\end", "\\3-grams:\n\\end"),
        SMALL.replace("1=4", "1=5").replace("-0.7\tb", "-7E-1\tb\n-3\t<UNK>"),
        SMALL.encode("utf-16"),
    ],
)
def test_dialects_give_the_same_scores(tmp_path, text):
    model = load_text(tmp_path, text)
    assert sentence_logprob(model, "aba") == pytest.approx(-2.05 * math.log(10))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALL[:-14], r":13: the file is cut off"),
        (SMALL.replace("2=2", "2=3"), r":11: the header promises 3 2-grams, but the file has 2"),
        (SMALL.replace("1=4", "1=2"), r":5: the header promises 2 1-grams"),
        (SMALL.replace("-0.2\t", "x\t"), r":13: expected a number.*'x'"),
        (SMALL.replace("-0.2\t", "nan\t"), r":13: expected a number"),
        (SMALL.replace("-0.2\t", "0.2\t"), r":13: .*above 0"),
        (SMALL.replace("a b", "a"), r":13: .*too few words"),
        (SMALL.replace("a b", "a b 1 2"), r":13: .*too many"),
        (SMALL.replace("a b", "a c"), r":13: the word 'c' is not among the unigrams"),
        (SMALL.replace("<s>", "c"), "no unigram <s>"),
        (SMALL.replace("2=2", "2=99999999999"), ":3: .*limits"),
        (SMALL.replace("\\2-grams", "\\3-grams"), r":11: expected \\2-grams"),
        ("just text\n", "not a language model"),
        (b"mmap lm http://kheafield.com/code format version 5\n\0\0", "KenLM binary"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(wfstlm.WfstlmError, match=message):
        load_text(tmp_path, text)


def test_files_from_other_tools(data):
    paths = [path for path in (data / "formats/arpa").iterdir() if path.name != "missing_bos.arpa"]
    assert len(paths) >= 9
    for path in paths:
        model = wfstlm.load(path)
        slow = SlowArpa(
            "\n".join(line for _, line in read_lines(path))
            .rpartition("\\data\\")[2]
            .join(["\\data\\", ""])
        )
        for gram in slow.entries:
            words = [word for word in gram if word not in ("<s>", "</s>")]
            assert sentence_logprob(model, words) == pytest.approx(
                slow.sentence_logprob(words), abs=1e-3
            )


def test_wlm_is_lossless_and_pickles_as_its_path(tmp_path, trigram, held_out):
    for name in ("lm.wlm", "lm.wlm.zst"):
        trigram.save(tmp_path / name)
        copy = pickle.loads(pickle.dumps(wfstlm.load(tmp_path / name)))
        assert np.array_equal(copy.score(held_out), trigram.score(held_out))
    assert len(pickle.dumps(wfstlm.load(tmp_path / "lm.wlm"))) < 1500


@pytest.mark.parametrize(("bits", "error"), [(8, 0.03), (16, 1e-4)])
def test_quantised_models_are_smaller_and_close(tmp_path, bits, error):
    text = wfstlm.Corpus.from_sentences(random_sentences(0, count=20_000, words=300))
    model, small = wfstlm.train_ngram(text, order=4), tmp_path / "small.wlm"
    model.save(tmp_path / "full.wlm")
    wfstlm.quantize(model, bits).save(small)
    wfstlm.load(small).save(tmp_path / "small.arpa")
    held_out = wfstlm.Corpus.from_sentences(random_sentences(1, words=400))
    scores = wfstlm.load(small).score(held_out)
    assert np.abs(scores - model.score(held_out)).mean() < error
    assert wfstlm.load(tmp_path / "small.arpa").score(held_out) == pytest.approx(scores, abs=1e-4)
    assert bits == 16 or small.stat().st_size < 0.7 * (tmp_path / "full.wlm").stat().st_size
