"""Listing a command's options under headings in `--help`, the common ones first."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from typer.core import TyperCommand

Function = TypeVar("Function", bound=Callable[..., Any])

_ATTRIBUTE = "help_sections"
_RUNNING = "--device --jobs --scheduler --checkpoint --seed"


def help_sections(sections: Mapping[str, str]) -> Callable[[Function], Function]:
    """Give the function of a command its headings, each with its flags in the order to list them.

    A last heading, "Running", takes the flags that say where and how a command runs.
    """

    def mark(function: Function) -> Function:
        setattr(function, _ATTRIBUTE, {**sections, "Running": _RUNNING})
        return function

    return mark


class SectionedCommand(TyperCommand):
    """A command that lists its options under the headings of `help_sections`, if it has any."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = getattr(self.callback, _ATTRIBUTE, None)
        if sections is None:
            super().format_options(ctx, formatter)
            return
        rest = self.get_params(ctx)
        listed = {"Arguments": [each for each in rest if each.param_type_name == "argument"]}
        for title, flags in sections.items():
            listed[title] = [each for flag in flags.split() for each in rest if flag in each.opts]
        placed = [each for parameters in listed.values() for each in parameters]
        listed["Other"] = [each for each in rest if each not in placed]
        for title, parameters in listed.items():
            if rows := [row for each in parameters if (row := each.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(rows)
