import re
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import pytest

import wfstlm
from toys import random_lattice


def parts(svg, tag):
    return list(ElementTree.fromstring(svg).iterfind(f"{{*}}g/{{*}}{tag}"))


def best_words(svg):
    best = [text for text in parts(svg, "text") if text.get("class") == "best"]
    assert len({text.get("y") for text in best}) <= 1
    return [text.text for text in sorted(best, key=lambda text: int(text.get("x")))]


@pytest.mark.parametrize("seed", range(10))
def test_every_arc_is_drawn_and_no_two_share_a_stretch_of_a_row(seed):
    lattice = random_lattice(seed, words=("<unk>", "a&b", "</svg>", "LONGER_THAN_MOST"), states=15)
    svg = wfstlm.draw_lattice(lattice, max_arcs=50)
    assert best_words(lattice._repr_svg_()) == best_words(svg)
    assert best_words(svg) == wfstlm.best_path(lattice).text.split()
    routes = [list(map(int, re.findall(r"-?\d+", path.get("d")))) for path in parts(svg, "path")]
    assert len(routes) == len(lattice.arcs)
    for one, other in combinations(routes, 2):
        assert one[7] != other[7] or one[8] < other[6] or other[8] < one[6]
    states = {(int(dot.get("cx")), int(dot.get("cy"))) for dot in parts(svg, "circle")}
    assert len(states) == 15
    assert states == {tuple(end) for route in routes for end in (route[:2], route[-2:])}


def test_a_big_lattice_is_pruned_but_keeps_its_best_path():
    lattice = random_lattice(0, states=100)
    for most in 1, 120:
        svg = wfstlm.draw_lattice(lattice, max_arcs=most)
        assert best_words(svg) == wfstlm.best_path(lattice).text.split()
        assert f"the best {len(parts(svg, 'path'))} of 297 arcs" in svg
    assert 100 < len(parts(svg, "path")) <= 120


def test_by_default_a_bushy_lattice_is_kept_low(cli):
    Path("lists").write_text("".join(f"u {rank} -{rank} W{rank}\n" for rank in range(1, 41)))
    assert 10 < len(parts(cli("lattice", "draw", "lists"), "text")) <= 14
    assert len(parts(cli("lattice", "draw", "lists", "--max-arcs", 80), "text")) == 40


def test_the_command_draws_the_chosen_lattice(cli):
    Path("lists").write_text("a 1 -1 ONE\nb 1 -1 TWO \x01\nb 2 -2 TOO\n")
    assert best_words(cli("lattice", "draw", "lists")) == ["ONE"]
    cli("lattice", "draw", "lists", "--id", "b", "-o", "b.svg")
    assert best_words(Path("b.svg").read_text()) == ["TWO", "\ufffd"]
    message = cli("lattice", "draw", "lists", "--id", "c", fails=True)
    assert "lists: no lattice has the id c; it has a, b" in message
