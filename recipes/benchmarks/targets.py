"""Measured figures beside what the project requires of them, and what it aims for."""

from dataclasses import dataclass

from recipes.common import markdown_table


@dataclass(frozen=True)
class Figure:
    """`value` is None if it was not reached at all. Lower is better unless `at_least`."""

    name: str
    value: float | None
    unit: str
    basis: str
    must: float | None = None
    aim: float | None = None
    at_least: bool = False

    def meets(self, bound: float | None) -> bool:
        if self.value is None or bound is None:
            return False
        return self.value >= bound if self.at_least else self.value <= bound

    def cells(self) -> list[str]:
        sign = ">=" if self.at_least else "<="
        value = "not reached" if self.value is None else f"{self.value:.3g}{self.unit}"
        bounds = ["" if b is None else f"{sign} {b:g}{self.unit}" for b in (self.must, self.aim)]
        met = "NO" if not self.meets(self.must) else "aim" if self.meets(self.aim) else "must"
        return [self.name, value, *bounds, "" if self.must is None else met, self.basis]


def figure_table(figures: list[Figure]) -> str:
    header = ["figure", "measured", "must", "aim", "met", "from"]
    return markdown_table(header, [figure.cells() for figure in figures])
