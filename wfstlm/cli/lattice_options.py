"""Options of the commands that read or write lattices."""

from typing import Annotated

from typer import Option

Words = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="Symbol table of Kaldi or OpenFst lattices.  [default: words.txt beside them]",
    ),
]
