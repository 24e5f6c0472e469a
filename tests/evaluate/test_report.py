import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import wfstlm

NASTY = "<unk> </script><script>window.ran=1</script> <!-- $data &amp;"
LISTS = f"a-1 1 -1 THE HAT\na-1 2 -2 THE CAT\na-2 1 -1 {NASTY} X\nb-1 1 -1 SAT\n"
BACKGROUND = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"


@pytest.fixture
def page(cli):
    rest = "".join(f"c-{number} fine {{0}}\n" for number in range(60))
    Path("ref").write_text(f"a-1 the cat\na-2 {NASTY}\nb-1 sat\n" + rest.format("day"))
    Path("one").write_text(f"a-1 the hat\na-2 {NASTY} <b>\nb-1 sat\n" + rest.format("dey"))
    Path("two").write_text(f"a-1 the hat\na-2 {NASTY}\n" + rest.format("day"))
    Path("lists").write_text(LISTS)
    cli("report", "ref", "one", "two", "--lattices", "lists", "--ignore-case", "-o", "page.html")
    assert "60 references have no lattice" in cli.err
    return Path("page.html").read_text()


def in_browser(page, script):
    """What `script` returns when run at the end of the page."""
    if not (browser := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    probe = f"<script>document.body.textContent = JSON.stringify((() => {{{script}}})())</script>"
    Path("probed.html").write_text(page.replace("</body>", probe + "</body>"))
    flags = [
        "headless",
        "dump-dom",
        f"user-data-dir={Path('profile').resolve()}",
        *BACKGROUND.split(),
    ]
    flags += ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *(f"--{flag}" for flag in flags), Path("probed.html").resolve().as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    return json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))


def test_the_page_works_in_a_browser(page):
    script = """
      const all = (query) => [...document.querySelectorAll(query)];
      const texts = (query) => all(query).map((node) => node.textContent);
      const listed = () => all("article h3").map((node) => node.firstChild.data);
      const set = (id, value) => {
        byId(id).value = value;
        byId(id).dispatchEvent(new Event("input"));
        return listed();
      };
      const seen = { paged: [listed().length] };
      byId("more").click();
      seen.paged.push(listed().length, byId("more").hidden);
      seen.verdict = texts("#comparisons td").at(-1);
      seen.notices = texts(".notice");
      seen.oracle = texts("#oracle .rate");
      seen.searched = set("search", "<UNK>");
      seen.words = texts("article .words");
      all("article .link")[0].click();
      seen.drawn = all("#drawing text.best").map((node) => node.firstChild.data);
      set("search", "");
      seen.deleted = set("show", "D");
      set("show", "differ");
      seen.differing = set("speaker", "a");
      all("#confusions .link").find((node) => node.textContent.startsWith("cat")).click();
      seen.confused = listed();
      seen.ran = "ran" in window;
      return seen;
    """
    assert in_browser(page, script) == {
        "paged": [50, 63, True],
        "verdict": "two is better",
        "notices": ["two: references with no hypothesis, counted as deletions: 1b-1"],
        "oracle": ["25.00%"] + ["12.50%"] * 7,
        "searched": ["a-2"],
        "words": [NASTY, f"{NASTY} <b> ", f"{NASTY} "],
        "drawn": [*NASTY.split(), "X"][::-1],
        "deleted": ["b-1"],
        "differing": ["a-2"],
        "confused": ["a-1"],
        "ran": False,
    }


def test_the_page_stands_alone_and_no_word_is_markup(page):
    assert not re.search(r"\b(src|href)=|url\(|@import", page)
    assert page.count("</script>") == 2 and "<unk>" not in page and "<!--" not in page


def test_a_failure_leaves_the_old_page_and_the_inputs(cli, page):
    Path("other").write_text("z 1 -1 A\n")
    arguments = "report", "ref", "one", "--lattices", "other", "-o"
    assert "and in the lattices (z)" in cli(*arguments, "page.html", fails=True)
    assert "is also an input" in cli(*arguments, "ref", fails=True)
    assert Path("page.html").read_text() == page


def test_systems_are_named_by_where_their_paths_differ(cli):
    for name in "xy":
        Path("exp", name).mkdir(parents=True)
        Path("exp", name, "hyp").write_text(f"u {name}\n")
    scorings = wfstlm.write_report("page.html", {"u": "x"}, ["exp/x/hyp", "exp/y/hyp"])
    assert {name: each.total.errors for name, each in scorings.items()} == {"x/hyp": 0, "y/hyp": 1}


def test_a_recordings_lattice_goes_with_its_worst_segment(cli):
    Path("ref.stm").write_text("R 1 s 0.0 1.0 a\nR 1 s 1.0 2.0 b\n")
    Path("hyp.ctm").write_text("R 1 0.1 0.1 A\nR 1 1.1 0.1 C\n")
    Path("lists").write_text("R 1 -1 A C\nR 2 -2 A B\n")
    page = cli("report", "ref.stm", "hyp.ctm", "--lattices", "lists", "-o", "-")
    assert '"drawings":[["r-1.00-2.00",' in page and '"rates":[50.0,0.0,' in page
