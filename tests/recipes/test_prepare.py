"""Making the data folder from made-up archives, which a server on this machine holds."""

import gzip
import hashlib
import io
import tarfile
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import soundfile

from acoustic_models import save_tiny_model
from recipes.earnings.scoring import score_call
from recipes.prepare import calls, checking, librispeech, run, texts
from recipes.prepare.sources import SOURCES
from wfstlm.runtime.errors import log as wfstlm_log


def archive(files):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as tar:
        for name, content in files.items():
            content = content.encode() if isinstance(content, str) else content
            member = tarfile.TarInfo(f"top/{name}")
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def noise(form, seconds, rate=16000):
    samples = np.random.default_rng(0).uniform(-0.1, 0.1, int(seconds * rate))
    soundfile.write(written := io.BytesIO(), samples, rate, format=form)
    return written.getvalue()


def speech(part):
    files = {f"{part}/1/2/1-2-000{n}.flac": noise("FLAC", 0.5) for n in range(3)}
    said = "1-2-0000 A CAT\n1-2-0001 A DOG\n1-2-0002 AN ANT\n"
    return archive(files | {f"{part}/1/2/1-2.trans.txt": said})


def made_up_sources():
    lists, recorded = {}, {}
    for part in ("dev", "test"):
        lists[f"ground_truth/{part}_other/text"] = "1-2-0000 A CAT\n9-9-0000 NO\n"
        for rank, words in ((10, "A HAT"), (2, "A CAT")):
            folder = f"inference/{part}_other/logdir/output.1/{rank}best_recog"
            lists[f"{folder}/text"] = f"1-2-0000 {words}\n9-9-0000 NO\n"
            lists[f"{folder}/score"] = f"1-2-0000 tensor(-{rank}.50)\n9-9-0000 tensor(-1.0)\n"
    for call, _ in calls.RECORDED.values():
        recorded[f"{call}/Text.txt"] = "Good morning\n"
        recorded[f"{call}/Audio/Chair_1_10.mp3"] = noise("MP3", 1, 44100)
        recorded[f"{call}/Audio/Chair_1_2.mp3"] = noise("MP3", 0.5, 44100)
    transcripts = {
        f"MAEC_Dataset/20170101_{ticker}/text.txt": f"Thanks, <UNK>.\nThis is {ticker}.\n"
        for ticker in ("AA", "AMZN", "BB", "CC")
    }
    transcripts["MAEC_Dataset/20160101_MMM/text.txt"] = "This is MMM.\n"
    book = "Mr. {0} had\n2 cats. They slept.\n\nThen {0} left.\n"
    works = {"prose/Turgenev/b.txt": "Два", "prose/Chekhov/a.txt": "Один\n\nтекст\n"}
    return {
        **{f"{part}.tar.gz": speech(part) for part in ("dev-clean", "dev-other", "test-other")},
        **{f"ptb.{part}.txt": b" a cat \n" for part in ("train", "valid", "test")},
        "librispeech-lm-corpus.tgz": archive({f"corpus/{n}/{n}.txt": book.format(name) for n, name in enumerate(["Grey", "Brown"])}),
        "nbest.tar.gz": archive(lists),
        "calls.tar.gz": archive(recorded),
        "maec.tar.gz": archive(transcripts),
        "ruslit.tar.gz": archive(works | {"prose/Gogol/c.txt": "Три", "../../outside.txt": "x"}),
    }  # fmt: skip


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name = next(name for name, source in SOURCES.items() if self.path == f"/{source.path}")
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) if self.server.ranges else 0
        self.server.asked.append((name, start))
        if name not in self.server.files:
            return self.send_error(404)
        rest = self.server.files[name][start:]
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(rest)))
        self.end_headers()
        return self.wfile.write(rest[: self.server.most])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    """The server. The recipe expects the checksums of its files."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.files, served.asked, served.most, served.ranges = made_up_sources(), [], None, True
        for name, source in SOURCES.items():
            digest = source.sha256 and hashlib.sha256(served.files[name]).hexdigest()
            monkeypatch.setitem(SOURCES, name, replace(source, sha256=digest))
        threading.Thread(target=served.serve_forever, args=[0.01]).start()
        yield served
        served.shutdown()


@pytest.fixture
def prepare(server, tmp_path, capsys, monkeypatch):
    """Runs the recipe, and returns its status and all that it printed."""
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)
    base, level = f"http://127.0.0.1:{server.server_port}", wfstlm_log.level

    def call(*words, place="--data"):
        folders = [place, tmp_path / "data", "--work", tmp_path / "work"]
        status = run.main([*map(str, [*folders, "--openslr", base, "--github", base, *words])])
        return status, "".join(capsys.readouterr())

    yield call
    wfstlm_log.setLevel(level)


def test_every_set_is_made_once_and_checked(prepare, server, tmp_path, monkeypatch):
    for name in ("CTC_DEV", "CTC_TEST", "CLEAN_DEV", "CLEAN_TEST"):
        monkeypatch.setattr(librispeech, name, {"1-2": 2})
    monkeypatch.setattr(calls, "HELD_OUT_CALLS", 1)
    monkeypatch.setitem(texts.BOOK_WORDS, "valid", 1)
    data, model = tmp_path / "data", save_tiny_model(tmp_path / "model")

    status, printed = prepare("--model", model, "--accept", "ptb", "calls")
    assert status == 1 and "nbest/dev.text: differs in lines: 2, not 2864" in printed
    assert ": missing" not in printed and sorted(dict(server.asked)) == sorted(SOURCES)
    assert not list(tmp_path.glob("**/outside.txt"))

    def text(name):
        return gzip.decompress((data / name).read_bytes()).decode()

    assert text("text/russian-raw.txt.gz") == "Один\nтекст\n\nДва\n\n"
    assert text("nbest/test.tsv.gz") == "1-2-0000\t2\t-2.50\tA CAT\n1-2-0000\t10\t-10.50\tA HAT\n"
    assert (
        text("text/books-2m.txt.gz") == "MISTER BROWN HAD TWO CATS\nTHEY SLEPT\nTHEN BROWN LEFT\n"
    )
    assert "GREY" in text("text/books-valid.txt.gz")
    lines = (text("earnings/calls-valid.txt.gz") + text("earnings/calls-7m.txt.gz")).splitlines()
    assert sorted(lines) == ["", "", *(f"This is {name}." for name in ("AA", "BB", "CC", "MMM"))]
    assert (data / "ctc/dev.text").read_text() == "1-2-0000 A CAT\n1-2-0001 A DOG\n"
    mp3 = soundfile.info(data / "speech/clean-dev/1-2-0001.mp3")
    assert mp3.samplerate == 16000 and mp3.duration == pytest.approx(0.5, abs=0.1)
    with np.load(data / "earnings/dev.npz") as scores:
        assert [len(scores[key]) for key in ("amzn-000", "amzn-001")] == [29, 54]
        assert np.exp(scores["amzn-000"]).sum(axis=1) == pytest.approx(1, abs=0.01)

    for name, paths in checking.RECORDED.items():
        monkeypatch.setitem(checking.RECORDED, name, {p: checking.measure(data / p) for p in paths})
    server.asked.clear()
    assert prepare()[0] == 0 and not server.asked
    (data / "ptb/ptb.test.txt").write_text(" a hat \n")
    (data / "ctc/dev.npz").write_bytes((data / "ctc/dev.npz").read_bytes()[:99])
    status, printed = prepare(place="--check")
    assert status == 1 and "incomplete or not as recorded: ptb, ctc" in printed


def test_a_set_that_needs_a_licence_is_not_fetched_unasked(prepare, server):
    status, printed = prepare("--sets", "ptb", "calls")
    assert status == 1 and not server.asked
    assert "licence from the LDC" in printed and "--accept calls" in printed


@pytest.mark.parametrize("ranges", [True, False])
def test_a_broken_download_resumes(prepare, server, tmp_path, ranges):
    server.most, server.ranges = 50, ranges
    assert "run again to resume" in prepare("--sets", "russian")[1]
    assert not (tmp_path / "data").exists()
    server.most = None
    prepare("--sets", "russian")
    assert server.asked[-1] == ("ruslit.tar.gz", 50 * ranges)
    assert (tmp_path / "work/downloads/ruslit.tar.gz").read_bytes() == server.files["ruslit.tar.gz"]


def test_wrong_files_are_refused_and_the_other_sets_go_on(prepare, server, tmp_path):
    server.files["ptb.train.txt"] = b"something else"
    server.files["maec.tar.gz"] = b"<html>Sign in</html>"
    server.files["ruslit.tar.gz"] = archive({"README.md": "moved"})
    del server.files["nbest.tar.gz"]
    status, printed = prepare("--sets", "ptb", "maec", "russian", "nbest", "--accept", "ptb")
    assert status == 1 and not (tmp_path / "data").exists()
    for cause in ("SHA-256 is not", "not a whole archive", "none of the expected files", "404"):
        assert cause in printed


def test_a_call_is_scored_as_one_run_of_words():
    clips = {"b": "and Acme rose much Acme", "a": "R and D costs"}
    figures = score_call(["R&D costs fell", "and Acme rose."], clips, ["Acme"])
    assert figures == {
        "wer": 37.5, "errors": 3, "words": 8, "terms_said": 1, "terms_right": 1, "terms_false": 1,
    }  # fmt: skip
