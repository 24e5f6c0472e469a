"""Files that Kaldi wrote."""

import gzip
import shutil

import kaldi_native_io
import numpy as np
import pytest
import pywrapfst
from scipy.special import logsumexp
from scipy.stats import norm

import wfstlm
from hmm_models import SENTENCES, write_kaldi
from toys import say
from wfstlm.hmm.kaldi import read_kaldi


@pytest.fixture(scope="module")
def digits(data):
    return data / "formats/kaldi-digits"


@pytest.mark.parametrize("kind", ["vector", "const", "ours", "static"])
def test_kaldis_best_paths(kind, cli, digits, tmp_path):
    if kind in ("ours", "static"):
        cli(
            "graph",
            digits / "lm.arpa",
            "--hmm",
            digits,
            "-o",
            "graph",
            *["--static"] * (kind == "static"),
        )
    else:
        (tmp_path / "graph").mkdir()
        shutil.copy(digits / "final.mdl", tmp_path)
        shutil.copy(digits / "words.txt", tmp_path / "graph")
        pywrapfst.convert(pywrapfst.Fst.read(str(digits / "HCLG.fst")), kind).write(
            "graph/HCLG.fst"
        )
    found = cli("decode", "graph", digits / "loglikes.ark").split()
    assert found == (digits / "kaldi-best-path.txt").read_text().split()


def test_word_times_are_the_same_in_kaldis_graph_and_in_an_alignment(digits):
    ours = wfstlm.build_graph(digits / "lm.arpa", hmm=digits)
    aligned = wfstlm.align(ours, digits / "loglikes.ark", digits / "kaldi-best-path.txt")
    decoded = map(wfstlm.best_path, wfstlm.decode_speech(digits, digits / "loglikes.ark"))
    pairs = [
        pair
        for a, b in zip(aligned, decoded, strict=True)
        for pair in zip(a.words, b.words, strict=True)
    ]
    assert np.mean([a == b for a, b in pairs]) > 0.97


def test_features_are_scored_by_the_gaussians(tmp_path):
    pdfs, rng = write_kaldi(tmp_path, context=(1, 0)), np.random.default_rng(0)
    means, variances = rng.normal(size=(pdfs, 2, 3)), rng.uniform(0.5, 2, (pdfs, 2, 3))

    def matrix(rows):
        return "[\n" + "\n".join(" ".join(map(str, row)) for row in rows) + " ]"

    with (tmp_path / "final.mdl").open("a") as file:
        file.write(f" <DIMENSION> 3 <NUMPDFS> {pdfs} ")
        for mean, variance in zip(means, variances, strict=True):
            file.write(
                f"<DiagGMM> <WEIGHTS> [ 0.3 0.7 ] <MEANS_INVVARS> {matrix(mean / variance)} <INV_VARS> {matrix(1 / variance)} </DiagGMM> "
            )
    features = rng.normal(size=(60, 3)) * 3
    densities = norm.logpdf(features[:, None, None], means, np.sqrt(variances)).sum(axis=3)
    scores = logsumexp(densities + np.log([0.3, 0.7]), axis=2)
    lm = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(SENTENCES))
    wfstlm.build_graph(lm, hmm=tmp_path).save(tmp_path / "graph")
    one, other = map(
        wfstlm.Decoder(tmp_path / "graph", acoustic_scale=1).decode, (features, scores)
    )
    assert one.words == other.words != () and one.score == pytest.approx(other.score, abs=1e-2)
    with pytest.raises(
        wfstlm.WfstlmError, match="4 columns, but the model has 18 pdfs and 3 features"
    ):
        wfstlm.Decoder(tmp_path / "graph").decode(np.zeros((5, 4)))


def test_a_binary_models_gaussians_have_kaldis_constants(digits):
    stored = (digits / "final.mdl").read_bytes()
    first = np.frombuffer(stored, "<f4", 3, stored.index(b"<GCONSTS> FV ") + 18)
    assert read_kaldi(digits, False).mixtures.streams[0][:3, -1] == pytest.approx(first, rel=1e-4)


@pytest.mark.parametrize("form", ["ark", "ark,t", "scp", "compressed", "gzip"])
def test_archives_and_scripts(form, cli, graph, tmp_path):
    graph.save(tmp_path / "graph")
    compressed = form == "compressed"
    kind = (
        kaldi_native_io.CompressedMatrixWriter if compressed else kaldi_native_io.FloatMatrixWriter
    )
    with kind(f"ark{',t' * (form == 'ark,t')},scp:in.ark,in.scp") as writer:
        for name, text in (("a", "THE CAT"), ("b", "A DOG")):
            writer.write(
                name, say(text), *[kaldi_native_io.CompressionMethod.kSpeechFeature] * compressed
            )
    (tmp_path / "in.gz").write_bytes(gzip.compress((tmp_path / "in.ark").read_bytes()))
    name = {"scp": "scp:in.scp", "gzip": "in.gz"}.get(form, "in.ark")
    assert cli("decode", "graph", name) == "a THE CAT\nb A DOG\n"


def test_a_cut_off_archive_keeps_its_whole_entries(cli, digits, tmp_path):
    (tmp_path / "cut.ark").write_bytes((digits / "loglikes.ark").read_bytes()[:400_000])
    said = cli("decode", digits, "cut.ark", "-o", "hyp", fails=True)
    assert "cut.ark: spk1_w03: the archive is cut off" in said
    assert len((tmp_path / "hyp").read_text().splitlines()) == 2
    (tmp_path / "run.scp").write_text("a touch ran |\n")
    assert "commands are not run" in cli("decode", digits, "run.scp", fails=True)
