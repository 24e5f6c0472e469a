"""Laying out a lattice's arcs as an SVG picture.

States stand left to right, each as far left as the labels before it allow. The lattice is cut into
chains, best first. A chain is a run of arcs that leaves what is already placed and joins it again.
Each chain gets the nearest row that is free along its length, so the best path is the straight
middle line.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from html import escape
from itertools import count

from wfstlm.io.openfst import arc_sources
from wfstlm.lattice.weighted_arcs import WeightedArcs
from wfstlm.runtime.errors import require
from wfstlm_kernels.core.jit import Array
from wfstlm_kernels.lattice.shortest_path import NO_WORD, costs_to_end

_LETTER, _BEND, _ROW, _MARGIN, _CAPTION = 7.3, 20, 26, 16, 26  # These are in pixels.
_ARCS, _ROWS = 200, 14
_BEST, _OTHER, _INK = "#0b5cad", "#7d8794", "#1c2430"
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


class _Layout:
    """Where each state and arc of a lattice goes. Row 0 has the arcs in `best`."""

    def __init__(self, lattice: WeightedArcs, words: Sequence[str]) -> None:
        self.lattice = lattice
        self.source: list[int] = arc_sources(lattice.first_arc).tolist()
        self.target: list[int] = lattice.arcs["target"].tolist()
        ids = lattice.arcs["word"].tolist()
        self.labels = [words[word] if word != NO_WORD else "" for word in ids]
        self.x = [_MARGIN] * (len(lattice.first_arc) - 1)
        for start, end, label in zip(self.source, self.target, self.labels, strict=True):
            self.x[end] = max(self.x[end], self.x[start] + 2 * _BEND + _width(label))
        chains = list(_chains(lattice, self.target))
        self.best = set(chains[0])
        self.arc_row, self.state_row = _rows(chains, self.source, self.target, self.x)


def render_svg(
    lattice: WeightedArcs,
    name: str,
    words: Sequence[str],
    frame_seconds: float,
    max_arcs: int | None = None,
) -> str:
    """Return the picture that `draw_lattice` describes, given the parts of a lattice."""
    most = _ARCS if max_arcs is None else max_arcs
    require(most >= 1, f"the number of arcs must be 1 or more, not {most}")
    layout = _Layout(lattice.pruned_to_size(most), words)
    while max_arcs is None and len(set(layout.arc_row.values())) > _ROWS:
        layout = _Layout(layout.lattice.pruned_to_size(len(layout.source) * 4 // 5), words)
    part = f"the best {len(layout.source):,} of " if len(layout.source) < len(lattice.arcs) else ""
    return _svg(layout, f"{name}: {part}{len(lattice.arcs):,} arcs", frame_seconds)


def _svg(layout: _Layout, caption: str, frame_seconds: float) -> str:
    shown, x, labels, arc_row = layout.lattice, layout.x, layout.labels, layout.arc_row
    top = _MARGIN + _CAPTION + _ROW // 2 - min(arc_row.values()) * _ROW
    y = {state: top + row * _ROW for state, row in layout.state_row.items()}
    lines, texts, best, posteriors = [], [], layout.best, shown.posteriors().tolist()
    for arc, row in reversed(arc_row.items()):  # The best path is painted last.
        start, end, level = layout.source[arc], layout.target[arc], top + row * _ROW
        details = _describe(shown.arcs[arc], labels[arc], posteriors[arc], frame_seconds)
        tip = f"<title>{_text(details)}</title>"
        style = f'class="best" stroke="{_BEST}"' if arc in best else f'stroke="{_OTHER}"'
        style += f' stroke-width="{0.8 + 2.2 * posteriors[arc] + 0.6 * (arc in best):.1f}"'
        style += "" if labels[arc] else ' stroke-dasharray="4 3"'
        route = _route(x[start], y[start], level, x[end], y[end])
        lines.append(f'<path d="{route}" {style}>{tip}</path>')
        if labels[arc]:
            style = f' class="best" fill="{_BEST}" font-weight="bold"' if arc in best else ""
            place = f'x="{x[start] + _BEND}" y="{level - 6}"'
            texts.append(f"<text {place}{style}>{_text(labels[arc])}{tip}</text>")
    dots = [f'<circle cx="{x[s]}" cy="{y[s]}" r="{5 if s == len(x) - 1 else 3}"/>' for s in y]
    width = max(*x, _MARGIN + _width(caption)) + _MARGIN
    height = top + max(arc_row.values()) * _ROW + _MARGIN
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" role="img" aria-label="{_text(caption)}" '
        'font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" font-size="12">'
        '<rect width="100%" height="100%" fill="#fff"/>'
        f'<text x="{_MARGIN}" y="{_MARGIN + 6}" fill="#566070">{_text(caption)}</text>'
        f'<g fill="none">{"".join(lines)}</g>'
        f'<g fill="#fff" stroke="{_INK}">{"".join(dots)}</g>'
        f'<g fill="{_INK}" stroke="#fff" stroke-width="3" stroke-linejoin="round" '
        f'paint-order="stroke">{"".join(texts)}</g></svg>'
    )


def _text(text: str) -> str:
    return escape(_NOT_XML.sub("\ufffd", text))


def columns(text: str) -> int:
    """Return how many cells of a fixed-width font the text fills."""
    spacing = (letter for letter in text if not unicodedata.combining(letter))
    return sum(1 + (unicodedata.east_asian_width(letter) in ("W", "F")) for letter in spacing)


def _width(text: str) -> int:
    return round(_LETTER * columns(text))


def _chains(lattice: WeightedArcs, target: list[int]) -> Iterator[list[int]]:
    """Yield the chains, the best path first. Each later one starts at a state of an earlier one."""
    costs, first = lattice.costs(), lattice.first_arc.tolist()
    onward = costs + costs_to_end(lattice.first_arc, lattice.arcs, costs, False)[target]
    loss, placed = lattice.losses().tolist(), {0, len(first) - 2}
    waiting = set(range(first[1]))
    arc = int(onward[: first[1]].argmin())
    while True:
        chain = [arc]
        while (state := target[chain[-1]]) not in placed:
            placed.add(state)
            waiting.update(range(first[state], first[state + 1]))
            chain.append(first[state] + int(onward[first[state] : first[state + 1]].argmin()))
        yield chain
        waiting.difference_update(chain)
        if not waiting:
            return
        arc = min(waiting, key=lambda each: (loss[each], each))


def _rows(
    chains: list[list[int]], source: list[int], target: list[int], x: list[int]
) -> tuple[dict[int, int], dict[int, int]]:
    """Return the row of each arc and the row of each state."""
    arc_row: dict[int, int] = {}
    state_row = {0: 0, len(x) - 1: 0}
    taken: dict[int, list[tuple[int, int]]] = {}
    for chain in chains:
        start, end = source[chain[0]], target[chain[-1]]
        home = state_row[start] or state_row[end]
        outward = 1 if home > 0 else -1
        near = (home + way * distance for distance in count() for way in (outward, -outward))
        row = next(
            row
            for row in near
            if row * home >= 0 and all(b <= x[start] or x[end] <= a for a, b in taken.get(row, ()))
        )
        taken.setdefault(row, []).append((x[start], x[end]))
        arc_row |= dict.fromkeys(chain, row)
        state_row |= {source[arc]: row for arc in chain[1:]}
    return arc_row, state_row


def _route(left: int, start: int, level: int, right: int, end: int) -> str:
    """Bend from the height `start` to `level`, run along it, and bend to `end`."""
    out, back = left + _BEND // 2, right - _BEND // 2
    return (
        f"M{left} {start}C{out} {start} {out} {level} {left + _BEND} {level}"
        f"H{right - _BEND}C{back} {level} {back} {end} {right} {end}"
    )


def _describe(arc: Array, label: str, posterior: float, seconds: float) -> str:
    """Return the tooltip of one arc. `seconds` is the length of a frame."""
    times = f" {arc['start'] * seconds:.2f}-{arc['end'] * seconds:.2f} s" * bool(label and seconds)
    costs = ", ".join(f"{name} {arc[name]:.2f}" for name in ("acoustic", "lm", "graph"))
    return f"{label or 'no word'}{times}: posterior {posterior:.3f}, {costs}"
