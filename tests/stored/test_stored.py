"""Files that earlier releases wrote, from the toy language. Never write them again."""

import json
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import xxhash

import wfstlm
from wfstlm.io.container import MAGIC
from wfstlm.pipelines.long_span import read_long_span

TEXT = wfstlm.Corpus.from_sentences(["THE CAT SEES A YACHT", "A DOG HITS THE BALL"])
QUERY = ["THE CAT SEES A CART", "THE CATS SEE A CAR"]

HERE = Path(__file__).parent
FILES = sorted(
    path.relative_to(HERE).as_posix()
    for path in HERE.glob("v*/**/*.*")
    if path.name not in ("expected.json", "files.json")
)


def release(name):
    folder = HERE / name
    return folder, json.loads((folder / "expected.json").read_text())


@pytest.fixture
def stored():
    return release("v1")


@pytest.mark.parametrize("name", ["v1", "v2"])
def test_models(name):
    folder, expected = release(name)
    found = {
        name: wfstlm.perplexity(folder / name, TEXT).perplexity for name in expected["perplexity"]
    }
    assert found == pytest.approx(expected["perplexity"], abs=2e-3, rel=1e-4)


def test_counts(stored):
    folder, expected = stored
    from_counts = wfstlm.perplexity(wfstlm.train_ngram(folder / "text.counts"), TEXT)
    assert from_counts.perplexity == pytest.approx(expected["perplexity"]["ngram.wlm"], abs=2e-3)


def test_graphs_and_weights(stored):
    folder, expected = stored
    weights, scores = wfstlm.Weights.load(folder / "weights.json"), np.load(folder / "scores.npy")
    for name, (text, score) in expected["best"].items():
        found = wfstlm.Decoder(folder / name, weights=weights, beam=10).decode(scores)
        assert (found.text, found.score) == (text, pytest.approx(score, abs=2e-3))


def test_lattices(stored):
    folder, expected = stored
    (lattice,) = wfstlm.read_lattices(folder / "first.lat")
    found = [
        [each.text, round(each.score, 3), each.words[-1].end] for each in wfstlm.nbest(lattice, 3)
    ]
    assert found == expected["nbest"]


def decoded(graph):
    scores = graph.with_suffix(".npy") if graph.parent.name != "v1" else HERE / "v1/scores.npy"
    found = wfstlm.Decoder(graph).decode(np.load(scores))
    return [found.text, found.score]


def rescored(models, weights=None):
    (lattice,) = wfstlm.rescore_lattices(HERE / "v1/first.lat", models, weights=weights, jobs=1)
    return [item for each in wfstlm.nbest(lattice, 3) for item in (each.text, each.score)]


def test_later_graphs():
    folder, expected = release("v2")
    for name, best in expected["best"].items():
        assert decoded(folder / name) == pytest.approx(best, abs=2e-3)


def test_a_graph_from_raw_text_with_tuned_weights(cli):
    folder, expected = release("v3")
    assert decoded(folder / "built") == pytest.approx(expected["best"], abs=2e-3)
    assert wfstlm.Decoder(folder / "built").weights == wfstlm.Weights(*expected["weights"])
    assert cli("decode", folder / "built", folder / "built.npy", "--written") == expected["written"]


def test_a_graph_with_adaptive_defaults(cli):
    folder = HERE / "v3"
    shutil.copytree(folder / "built", "graph", ignore=shutil.ignore_patterns("tuned-*"))
    np.save("long.npy", np.tile(np.load(folder / "built.npy"), (3, 1)))
    found = json.loads(cli("decode", "graph", "long.npy", "-o", "hyp.txt", "--json"))
    assert found["choice"]["words"] > 60  # A graph without them makes no choice.


@pytest.mark.parametrize(
    ("name", "text"), [("pieces", "THE CAT SEES A YAK"), ("chinese", "他 在 猫 做 作业")]
)
def test_graphs_that_record_how_their_tokens_are_read(name, text):
    assert decoded(HERE / "v3" / name)[0] == text


def test_an_older_graph_reads_its_tokens_as_it_did():
    """It has both `|` and `<space>`, and only the first was a gap."""
    assert decoded(HERE / "v3/two-gaps") == ["ACAT", pytest.approx(-15.888, abs=2e-3)]


def test_models_that_adapt():
    folder, expected = release("v2")
    for name, perplexity in expected["adapted"].items():
        found = wfstlm.perplexity(wfstlm.adapt(folder / name, QUERY), TEXT).perplexity
        assert found == pytest.approx(perplexity, abs=2e-3)


def test_a_reranker_and_weights_with_settings():
    folder, expected = release("v2")
    models = [folder / "biasing.model", folder / "topics.model"]
    found = rescored(models, wfstlm.Weights.load(folder / "weights.json"))
    assert found == pytest.approx(expected["rescored"]["weights.json"], abs=2e-3)
    found = rescored(folder / "reranker.model")
    assert found == pytest.approx(expected["rescored"]["reranker.model"], abs=2e-3)


def test_what_info_shows():
    folder, expected = release("v2")
    for name, fields in expected["info"].items():
        assert fields.items() <= json.loads(json.dumps(wfstlm.describe(folder / name))).items()
    with pytest.raises(wfstlm.WfstlmError, match=r"reranker\.model: a reranker has no prob"):
        wfstlm.describe(folder / "reranker.model", check=True)


def result(path):
    if path.name in ("graph.bin", "lm.wlm"):
        return decoded(path.parent)
    if path.name == "written.bin":
        return wfstlm.Decoder(path.parent).written_forms
    if path.name.endswith("weights.json"):
        return wfstlm.Weights.load(path)
    if path.name == "reranker.model":
        return rescored(path)
    if path.name == "long-span.bin":
        return read_long_span(path)[0].text.sentences()
    if path.suffix == ".lat":
        return [wfstlm.nbest(lattice, 3) for lattice in wfstlm.read_lattices(path)]
    model = wfstlm.train_ngram(path) if path.suffix == ".counts" else wfstlm.adapt(path, QUERY)
    return wfstlm.perplexity(model, TEXT).perplexity


def of_a_later_version(data):
    if not data.startswith(MAGIC):
        return json.dumps(json.loads(data) | {"version": 99}).encode()
    start = len(data) - 24 - int.from_bytes(data[-24:-16], "little")
    index = json.dumps(json.loads(data[start:-24]) | {"version": 99}).encode()
    trailer = len(index).to_bytes(8, "little") + xxhash.xxh3_64_digest(index) + MAGIC
    return data[:start] + index + trailer


@pytest.mark.parametrize("name", [name for name in FILES if not name.endswith(".npy")])
def test_a_damaged_or_later_file_is_refused_or_gives_the_same(name, tmp_path):
    version = name.partition("/")[0]
    shutil.copytree(HERE / version, tmp_path / version)
    path = tmp_path / name
    data, whole = path.read_bytes(), result(HERE / name)

    def result_of(content):
        path.unlink()  # An earlier one may still be mapped.
        path.write_bytes(content)
        return result(path)

    ends = [0, 4, 8, *(len(data) - back for back in (1, 12, 20, 30))]
    for place in [*ends, *np.random.default_rng(0).integers(len(data), size=24)]:
        flipped = data[:place] + bytes([data[place] ^ 0xFF]) + data[place + 1 :]
        for content in (data[:place], flipped):
            with suppress(wfstlm.WfstlmError):
                assert result_of(content) == whole, (place, len(content))
    with pytest.raises(wfstlm.WfstlmError, match=r"version 99.*upgrade wfstlm"):
        result_of(of_a_later_version(data))


def test_a_listing_tells_a_graph_s_files_from_a_user_s(cli):
    stored = HERE / "v3/listed"
    assert decoded(stored)[0] == "A CAT"
    shutil.copytree(stored, "graph")
    Path("tokens.txt").write_text("\n".join(wfstlm.load_graph(stored).tokens))
    again = "graph", HERE / "v1/ngram.wlm", "--tokens", "tokens.txt", "-o", "graph"
    listing = (stored / "files.json").read_bytes()
    for damaged in b"", listing[:40], b"\xff" + listing, b"[1]", of_a_later_version(listing):
        Path("graph/files.json").write_bytes(damaged)
        assert wfstlm.Decoder("graph").decode(np.load(HERE / "v3/listed.npy")).text == "A CAT"
        assert "files.json: is not what wfstlm wrote" in cli(*again, fails=True)
    Path("graph/files.json").write_bytes(listing)
    Path("graph/lm.wlm").write_text("mine")
    assert "lm.wlm: is not what wfstlm wrote" in cli(*again, fails=True)
    shutil.copy(stored / "lm.wlm", "graph")
    cli(*again)
    assert "DOG" in wfstlm.load_graph("graph").vocabulary
